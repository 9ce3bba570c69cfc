/* The operations of simd.h for AVX2 with FMA, and for AVX-512. */
#include <immintrin.h>

#ifdef WITH_AVX512
#define TARGET __attribute__((target("avx512f,avx512dq,avx2,fma,popcnt")))
#define VECTOR_BYTES 64
#define BY_WIDTH(avx2, avx512) avx512
#else
#define TARGET __attribute__((target("avx2,fma,popcnt")))
#define VECTOR_BYTES 32
#define BY_WIDTH(avx2, avx512) avx2
#endif

typedef BY_WIDTH(__m256d, __m512d) wide;
typedef BY_PRECISION(BY_WIDTH(__m256, __m512), wide) vec;
enum {
    LANES = VECTOR_BYTES / sizeof(real),
    SIDE = 32 / sizeof(real),
    REGISTERS = BY_WIDTH(16, 32)
};

#define wload(from)                                                                                \
    BY_PRECISION(                                                                                  \
        BY_WIDTH(_mm256_cvtps_pd(_mm_loadu_ps(from)), _mm512_cvtps_pd(_mm256_loadu_ps(from))),     \
        vload(from))
#define wstore(to, a)                                                                              \
    BY_PRECISION(                                                                                  \
        BY_WIDTH(_mm_storeu_ps(to, _mm256_cvtpd_ps(a)), _mm256_storeu_ps(to, _mm512_cvtpd_ps(a))), \
        vstore(to, a))
#define wsplat BY_WIDTH(_mm256_set1_pd, _mm512_set1_pd)
#define wfma BY_WIDTH(_mm256_fmadd_pd, _mm512_fmadd_pd)
#define wmax BY_WIDTH(_mm256_max_pd, _mm512_max_pd)

#ifdef WITH_AVX512
#define vload BY_PRECISION(_mm512_loadu_ps, _mm512_loadu_pd)
#define vstore BY_PRECISION(_mm512_storeu_ps, _mm512_storeu_pd)
#define vsplat BY_PRECISION(_mm512_set1_ps, _mm512_set1_pd)
#define vfma BY_PRECISION(_mm512_fmadd_ps, _mm512_fmadd_pd)
#define vmax BY_PRECISION(_mm512_max_ps, _mm512_max_pd)
#define vmin BY_PRECISION(_mm512_min_ps, _mm512_min_pd)
#define vsqrt BY_PRECISION(_mm512_sqrt_ps, _mm512_sqrt_pd)
#define vsum BY_PRECISION(_mm512_reduce_add_ps, _mm512_reduce_add_pd)
#define vabove(a, b)                                                                               \
    BY_PRECISION(_mm512_cmp_ps_mask(a, b, _CMP_GT_OQ), _mm512_cmp_pd_mask(a, b, _CMP_GT_OQ))
#define vcount __builtin_popcount
#define wany(a) (_mm512_cmp_pd_mask(a, wsplat(0), _CMP_GT_OQ) != 0)

static inline TARGET vec vpairs(vec a, vec b) {
#ifdef SINGLE
    const __m512i even =
        _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
    const __m512i odd = _mm512_add_epi32(even, _mm512_set1_epi32(1));
    return _mm512_permutex2var_ps(a, even, b) + _mm512_permutex2var_ps(a, odd, b);
#else
    return _mm512_permutex2var_pd(a, _mm512_setr_epi64(0, 2, 4, 6, 8, 10, 12, 14), b) +
           _mm512_permutex2var_pd(a, _mm512_setr_epi64(1, 3, 5, 7, 9, 11, 13, 15), b);
#endif
}

static inline TARGET void vkeep(void *to, const void *from, unsigned lanes) {
    const vec all = vload(from);
    vstore(to, BY_PRECISION(_mm512_mask_compress_ps(all, (__mmask16)lanes, all),
                            _mm512_mask_compress_pd(all, (__mmask8)lanes, all)));
}

static inline TARGET vec vlookup(const real *table, int32_t size, vec index) {
    if (size <= LANES)
        return BY_PRECISION(_mm512_permutexvar_ps(_mm512_cvttps_epi32(index), vload(table)),
                            _mm512_permutexvar_pd(_mm512_cvttpd_epi64(index), vload(table)));
    return BY_PRECISION(_mm512_i32gather_ps(_mm512_cvttps_epi32(index), table, 4),
                        _mm512_i32gather_pd(_mm512_cvttpd_epi32(index), table, 8));
}

#else
#define vload BY_PRECISION(_mm256_loadu_ps, _mm256_loadu_pd)
#define vstore BY_PRECISION(_mm256_storeu_ps, _mm256_storeu_pd)
#define vsplat BY_PRECISION(_mm256_set1_ps, _mm256_set1_pd)
#define vfma BY_PRECISION(_mm256_fmadd_ps, _mm256_fmadd_pd)
#define vmax BY_PRECISION(_mm256_max_ps, _mm256_max_pd)
#define vmin BY_PRECISION(_mm256_min_ps, _mm256_min_pd)
#define vsqrt BY_PRECISION(_mm256_sqrt_ps, _mm256_sqrt_pd)
/* A double has two bits, so that one table serves both precisions. */
#define vabove(a, b) ((unsigned)_mm256_movemask_ps((__m256)((a) > (b))))
#define vcount(lanes) (__builtin_popcount(lanes) >> BY_PRECISION(0, 1))
#define wany(a) (_mm256_movemask_pd((wide)((a) > wsplat(0))) != 0)

/* For each byte, the positions of its set bits: one to a hexadecimal digit, the lowest last. */
#define BITS_1(higher) (higher), (higher) << 4
#define BITS_2(higher) BITS_1(higher), BITS_1((higher) << 4 | 1)
#define BITS_3(higher) BITS_2(higher), BITS_2((higher) << 4 | 2)
#define BITS_4(higher) BITS_3(higher), BITS_3((higher) << 4 | 3)
#define BITS_5(higher) BITS_4(higher), BITS_4((higher) << 4 | 4)
#define BITS_6(higher) BITS_5(higher), BITS_5((higher) << 4 | 5)
#define BITS_7(higher) BITS_6(higher), BITS_6((higher) << 4 | 6)
static const int32_t set_bits[256] = {BITS_7(0), BITS_7(7)};

static inline TARGET void vkeep(void *to, const void *from, unsigned lanes) {
    const __m256i order = _mm256_srlv_epi32(_mm256_set1_epi32(set_bits[lanes]),
                                            _mm256_setr_epi32(0, 4, 8, 12, 16, 20, 24, 28));
    _mm256_storeu_ps(to, _mm256_permutevar8x32_ps(_mm256_loadu_ps(from), order));
}

static inline TARGET vec vlookup(const real *table, int32_t size, vec index) {
#ifdef SINGLE
    if (size <= LANES)
        return _mm256_permutevar8x32_ps(vload(table), _mm256_cvttps_epi32(index));
    return _mm256_i32gather_ps(table, _mm256_cvttps_epi32(index), 4);
#else
    (void)size;
    return _mm256_i32gather_pd(table, _mm256_cvttpd_epi32(index), 8);
#endif
}

static inline TARGET vec vpairs(vec a, vec b) {
    const vec by_halves = BY_PRECISION(_mm256_hadd_ps, _mm256_hadd_pd)(a, b);
    return (vec)_mm256_permute4x64_pd((wide)by_halves, 0xd8);
}

static inline TARGET real vsum(vec a) {
#ifdef SINGLE
    __m128 half = _mm256_castps256_ps128(a) + _mm256_extractf128_ps(a, 1);
    half += _mm_movehl_ps(half, half);
#else
    const __m128d half = _mm256_castpd256_pd128(a) + _mm256_extractf128_pd(a, 1);
#endif
    return half[0] + half[1];
}
#endif

/* A multiply-add overwrites an operand. Folded into one, a load would force a copy of another. */
static inline TARGET vec vload_apart(const real *from) {
    vec loaded = vload(from);
    __asm__("" : "+v"(loaded));
    return loaded;
}

/* Hides how an address was found, so that loads near it use plain offsets, not more arithmetic. */
static inline const real *pin_address(const real *address) {
    __asm__("" : "+r"(address));
    return address;
}

/* Loading halves spares the shuffles that would cross between them. */
static inline TARGET __m256 load_halves(const void *low, const void *high) {
    return _mm256_insertf128_ps(_mm256_castps128_ps256(_mm_loadu_ps(low)), _mm_loadu_ps(high), 1);
}

static inline TARGET void turn(real *to, size_t stride, const real *const *from) {
    enum { HALF = SIDE / 2 };
    for (int at = 0; at < SIDE; at += HALF, to += HALF * stride) {
        __m256 rows[HALF];
        for (int i = 0; i < HALF; i++)
            rows[i] = load_halves(from[i] + at, from[HALF + i] + at);
#ifdef SINGLE
        const __m256 a = _mm256_unpacklo_ps(rows[0], rows[1]),
                     b = _mm256_unpacklo_ps(rows[2], rows[3]);
        const __m256 c = _mm256_unpackhi_ps(rows[0], rows[1]),
                     d = _mm256_unpackhi_ps(rows[2], rows[3]);
        _mm256_storeu_ps(to, _mm256_shuffle_ps(a, b, 0x44));
        _mm256_storeu_ps(to + stride, _mm256_shuffle_ps(a, b, 0xee));
        _mm256_storeu_ps(to + 2 * stride, _mm256_shuffle_ps(c, d, 0x44));
        _mm256_storeu_ps(to + 3 * stride, _mm256_shuffle_ps(c, d, 0xee));
#else
        _mm256_storeu_pd(to, _mm256_unpacklo_pd((__m256d)rows[0], (__m256d)rows[1]));
        _mm256_storeu_pd(to + stride, _mm256_unpackhi_pd((__m256d)rows[0], (__m256d)rows[1]));
#endif
    }
}
