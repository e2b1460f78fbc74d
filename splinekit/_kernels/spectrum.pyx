"""Sums over the spectrum of a penalized fit, whose directions each shrink by lam / (s + lam)."""

from libc.math cimport exp, log

from splinekit._kernels.cpu cimport require


def shrink(
    const double[::1] spectrum not None,
    const double[::1] signal not None,
    const double[:, :] log_lams not None,
    bint squared,
    double[:, ::1] out not None,
):
    """Write five rows, with one column for each ln(lam).

    With shares `lost` and `kept` = 1 - lost, they are the sums of: signal * lost (with `squared`,
    signal * lost^2), its slope in ln(lam), kept, lost * kept, and -ln(lost).
    """
    cdef Py_ssize_t i, j
    cdef double lam, lost, kept, part, misfit, rise, used, turning, log_det, product
    require(signal.shape[0] == spectrum.shape[0] and log_lams.shape[1] == 1)
    require(out.shape[0] == 5 and out.shape[1] == log_lams.shape[0])
    with nogil:
        for i in range(log_lams.shape[0]):
            lam, product = exp(log_lams[i, 0]), 1.0
            misfit = rise = used = turning = log_det = 0.0
            for j in range(spectrum.shape[0]):
                lost, kept = lam / (spectrum[j] + lam), spectrum[j] / (spectrum[j] + lam)
                part = signal[j] * (lost * lost if squared else lost)
                misfit += part
                rise += part * kept
                used += kept
                turning += lost * kept
                # One logarithm serves as many factors as a double can hold.
                if lost < 1e-100:
                    log_det -= log(lost if lost > 1e-300 else 1e-300)
                else:
                    product *= lost
                    if product < 1e-200:
                        log_det -= log(product)
                        product = 1.0
            out[0, i], out[1, i] = misfit, 2 * rise if squared else rise
            out[2, i], out[3, i], out[4, i] = used, turning, log_det - log(product)
