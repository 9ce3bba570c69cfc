/* One memory map that suits each of QEMU's boards. */
MEMORY {
    FLASH (rx) : ORIGIN = 0, LENGTH = 256K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 16K
}
ENTRY(board_reset)
SECTIONS {
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) } > FLASH
    .ARM.exidx : { *(.ARM.exidx*) } > FLASH
    .inputs : { *(.inputs) . = ALIGN(4); } > FLASH
    .data : { board_data = .; *(.data*) . = ALIGN(4); } > RAM AT > FLASH
    board_data_image = LOADADDR(.data);
    .bss : { board_bss = .; *(.bss*) *(COMMON) . = ALIGN(4); board_free = .; } > RAM
    board_stack = ORIGIN(RAM) + LENGTH(RAM);
}
