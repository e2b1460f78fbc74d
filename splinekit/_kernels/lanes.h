/* Several doubles that take the same arithmetic side by side. Compilers without vector types get
 * one lane, so code must ask sizeof how many there are. */
#ifndef SPLINEKIT_LANES_H
#define SPLINEKIT_LANES_H

#if defined(__GNUC__) && !defined(SK_PLAIN_C)
typedef double sk_two __attribute__((vector_size(16), may_alias));
typedef double sk_four __attribute__((vector_size(32), may_alias));
typedef double sk_eight __attribute__((vector_size(64), may_alias));
#define sk_spread(p, x) (*(p) = (double)(x) - (__typeof__(*(p))){0})
#else
typedef double sk_two;
typedef double sk_four;
typedef double sk_eight;
#define sk_spread(p, x) (*(p) = (x))
#endif

#endif
