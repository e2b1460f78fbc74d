/* Return types that compile one loop body for several instruction sets.
 *
 * `flatten` inlines the body and everything that it calls into the marked function, which is
 * then optimized for that function's target. Other compilers and processors run only the
 * portable code. Defining SK_PLAIN_C makes any compiler take the path that MSVC takes. */
#ifndef SPLINEKIT_DISPATCH_H
#define SPLINEKIT_DISPATCH_H

#if defined(__GNUC__) && !defined(SK_PLAIN_C)
#define SK_PORTABLE __attribute__((flatten)) void
#else
#define SK_PORTABLE void
#endif

#if defined(__GNUC__) && !defined(SK_PLAIN_C) && defined(__x86_64__) && !defined(_WIN32)
#define SK_AVX2 __attribute__((flatten, target("avx2,fma"))) void
#define SK_AVX512 __attribute__((flatten, target("avx2,fma,avx512f,avx512dq,avx512vl"))) void

static inline int sk_supported_level(void) {
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                   __builtin_cpu_supports("avx512vl")
               ? 2
               : 1;
}

/* Four doubles in one register, for code that runs only at the AVX2 level and above. */
typedef double sk_quad __attribute__((vector_size(32)));
typedef double sk_unaligned __attribute__((vector_size(32), aligned(8), may_alias));
#define sk_load(p) (*(const sk_unaligned *)(p))
#define sk_store(p, v) (*(sk_unaligned *)(p) = (v))
#define sk_all(x) ((sk_quad){(x), (x), (x), (x)})
typedef long long sk_lanes __attribute__((vector_size(32)));
#define sk_least(a, b) \
    ((sk_quad)(((sk_lanes)((a) < (b)) & ((sk_lanes)(a) ^ (sk_lanes)(b))) ^ (sk_lanes)(b)))
#define sk_from(x, start, v) ((sk_quad)((sk_lanes)((x) >= (start)) & (sk_lanes)(v)))
#if defined(__clang__)
#define sk_rotate(v) __builtin_shufflevector((v), (v), 3, 0, 1, 2)
#else
#define sk_rotate(v) __builtin_shuffle((v), (sk_lanes){3, 0, 1, 2})
#endif
#else
static inline int sk_supported_level(void) { return 0; }

/* Never run here. These only let the AVX2 and AVX-512 code compile. */
#define SK_AVX2 void
#define SK_AVX512 void
typedef double sk_quad;
#define sk_load(p) (*(p))
#define sk_store(p, v) (*(p) = (v))
#define sk_all(x) (x)
#define sk_rotate(v) (v)
#define sk_least(a, b) (b)
#define sk_from(x, start, v) (v)
#endif

#endif
