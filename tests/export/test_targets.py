"""Exports for Arduino and CMake, built by those tools."""

import re
import sys

import needs
import numpy as np
import pytest
from exports import run
from synthetic import blobs

import pyclass
from pyclass.cli import main

sys.path.append(str(needs.CHECKOUT))  # last, so that an installed pyclass stays first
from tools.firmware import chips

# simavr's serial port has no input, so the sketch reads its lines from here.
TYPIST = r"""
#include "avr_board.h"
const char LINES[] PROGMEM = "10,0,0,0\r\n0, 10,,0\n1,2\n1,2,x,4\n1,2,3,4,5\n0,0,0,10\n";
static int next_letter() {
    static const char *next = LINES;
    if (!pgm_read_byte(next)) {
        Serial.println(spare_ram());
        Serial.flush();
        halt();
    }
    return pgm_read_byte(next++);
}
"""
PROJECT = """cmake_minimum_required(VERSION 3.13)
project(firmware C)
add_subdirectory(model)
add_executable(firmware main.c)
target_link_libraries(firmware pyclass)
"""
MAIN = """#include "fan_model.h"
#include "pyclass_model.h"
int main(void) {
    pc_model model;
    pc_real probabilities[PC_MODEL_CLASSES], work[PC_MODEL_WORK];
    return pc_open(&model, fan_model_file, FAN_MODEL_SIZE) ||
           pc_self_check(&model, probabilities, work);
}
"""
ESP_IDF = """set(ESP_PLATFORM 1)
function(idf_component_register)
    file(WRITE registered "${ARGV}")
endfunction()
include(model/CMakeLists.txt)
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("targets") / "model"
    pyclass.fit(blobs(10 * np.eye(4), 100, seed=0)[0], max_classes=4).save(path)
    return path


def test_the_sketch_scores_on_an_uno(saved, tmp_path):
    builder, _ = needs.program("arduino-builder"), needs.program("simavr")
    library, build = tmp_path / "libraries/pyclass", tmp_path / "build"
    for _ in range(2):  # an export replaces an earlier one
        assert main(["export", str(saved), str(library), "--for", "arduino"]) == 0
    sketch = library / "examples/score/score.ino"
    text = sketch.read_text().replace("Serial.read()", "next_letter()")
    sketch.write_text(text.replace("void setup()", TYPIST + "void setup()"))
    build.mkdir()
    # Debian's Arduino core uses DECIMAL_DIG, which its compiler does not define for C++.
    flags = f"-DDECIMAL_DIG=9 -I{chips.HERE}"
    run(
        *(builder, "-compile", "-fqbn", "arduino:avr:uno", "-tools", "/usr/share/arduino-builder"),
        *("-hardware", "/usr/share/arduino/hardware", "-hardware", "/usr/share/arduino-builder"),
        *("-libraries", library.parent, "-build-path", build),
        *("-prefs", f"compiler.cpp.extra_flags={flags}", sketch),
    )
    printed = chips.emulate(chips.UNO, build / "score.ino.elf")
    assert "ready" in printed
    assert printed.count("skipped") == 3
    model = pyclass.load(saved)
    records = np.array([[10, 0, 0, 0], [0, 10, np.nan, 0], [0, 0, 0, 10]])
    found = re.findall(r"^(.+), rarity", printed, re.MULTILINE)
    assert found == [model._stored.name(label) for label in model.predict(records)]
    assert int(re.findall(r"^\d+$", printed, re.MULTILINE)[-1]) >= 1024


def test_cmake_builds_every_model_in_the_folder(saved, tmp_path):
    cmake, _ = needs.program("cmake"), needs.program("make")
    for prefix in ([], ["--prefix", "fan"]):
        assert main(["export", str(saved), str(tmp_path / "model"), "--for", "cmake", *prefix]) == 0
    for name, text in {"CMakeLists.txt": PROJECT, "main.c": MAIN, "idf.cmake": ESP_IDF}.items():
        (tmp_path / name).write_text(text)
    run(cmake, "-B", "build", folder=tmp_path)
    run(cmake, "--build", "build", folder=tmp_path)
    run(tmp_path / "build/firmware")
    run(cmake, "-P", "idf.cmake", folder=tmp_path)  # ESP-IDF first reads a component as a script
    registered = [word.split("/")[-1] for word in (tmp_path / "registered").read_text().split(";")]
    assert {"pyclass.c", "fan_model.c", "pyclass_check.c", "INCLUDE_DIRS"} <= set(registered)
    assert "example.c" not in registered
