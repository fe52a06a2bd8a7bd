// Sums that stay on the card. Each thread adds to partial sums of its own, and two more launches add those up in a
// fixed order, so no result depends on scheduling.

// The sums that one pass can make.
#define SUMS 8

__device__ inline float* own_sums(float* partials) {
    return partials + ((Index)blockIdx.x * blockDim.x + threadIdx.x) * SUMS;
}

KERNEL fold_partials(Index items, double* folded, const float* partials, Index count) {
    EACH(item, items) {
        double sum = 0.0;
        for (Index at = item; at < count; at += items) sum += partials[at];
        folded[item] = sum;
    }
}

KERNEL fold_totals(Index items, double* totals, const double* folded, Index count) {
    EACH(item, items) {
        double sum = 0.0;
        for (Index at = item; at < count; at += SUMS) sum += folded[at];
        totals[item] = sum;
    }
}

// A number is a sum that the host has not seen yet or, where that pointer is null, a value that it knows.
__device__ inline double number(const double* pending, double known) { return pending ? *pending : known; }

KERNEL ratio_of_sums(Index items, double* out, const double* pending_top, double top, const double* pending_first,
                     double first, const double* pending_second, double second, double weight, double factor) {
    EACH(item, items) {
        double divisor = number(pending_first, first) + weight * number(pending_second, second);
        out[item] = item > 0 || divisor <= 0.0 ? 0.0 : factor * number(pending_top, top) / divisor;
    }
}
