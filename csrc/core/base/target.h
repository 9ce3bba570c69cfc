/* What the kernel needs of a processor and its compiler, and how it reads a model file there. */
#ifndef PC_TARGET_H
#define PC_TARGET_H

#include "../../pyclass.h"

#include <float.h>
#include <string.h>

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "pyclass needs a little-endian processor, as it reads a model's tables where they lie"
#endif
#if FLT_RADIX != 2 || FLT_MANT_DIG != 24
#error "pyclass needs IEEE 754 floats"
#endif
#if defined(PC_DOUBLE) && (DBL_MANT_DIG != 53 || defined(__AVR__))
#error "PC_DOUBLE needs a 64-bit double, and is not for AVR: leave it undefined"
#endif
#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "pyclass needs NAN and exact rounding: compile this file with -fno-fast-math"
#endif

/* Without alarms, a labelled model's ensemble names the labels, and its classes are never read. */
#ifdef PC_WITHOUT_ALARMS
#define PC_HAS_ALARMS 0
#ifndef PC_WITHOUT_LEARNING
#define PC_WITHOUT_LEARNING
#endif
#else
#define PC_HAS_ALARMS 1
#endif

/* An AVR's flash has addresses of its own, which a plain pointer does not reach. So every read of a
 * model file goes through one of these, pc_load or pc_load_int. A learner's tables are in RAM,
 * where the same code could not read them. */
#ifdef __AVR__
#include <avr/pgmspace.h>
#define pc_load_byte(address) pgm_read_byte(address)
#define pc_load_bytes memcpy_P
/* On 8 bits, a call is far shorter than the arithmetic of an index. */
#define PC_ACCESSOR static __attribute__((noinline, unused))
#ifndef PC_WITHOUT_LEARNING
#define PC_WITHOUT_LEARNING
#endif
#else
#define pc_load_byte(address) (*(address))
#define pc_load_bytes memcpy
#define PC_ACCESSOR static inline
#endif

#endif
