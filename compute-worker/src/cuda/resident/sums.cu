// Sums that stay on the card. Each thread adds to partial sums of its own, and two more launches add those up in a
// fixed order, so no result depends on scheduling.

// The sums that one pass can make.
#define SUMS 8

// The partials are indexed (sum, thread), so that a warp writes whole sectors.
__device__ inline float& own_sum(float* partials, int sum) {
    return partials[((Index)sum * gridDim.x + blockIdx.x) * blockDim.x + threadIdx.x];
}

// An item is one fold of one sum. Only the first `used` sums have partials, and the others are zero.
KERNEL fold_partials(Index items, double* folded, const float* partials, Index threads, Index used) {
    Index folds = items / SUMS;
    EACH(item, items) {
        Index which = item / folds;
        double sum = 0.0;
        for (Index at = item % folds; which < used && at < threads; at += folds) sum += partials[which * threads + at];
        folded[item] = sum;
    }
}

// `folded` is indexed (card, sum, fold).
KERNEL fold_totals(Index items, double* totals, const double* folded, Index cards, Index folds) {
    EACH(item, items) {
        double sum = 0.0;
        for (Index card = 0; card < cards; card++) {
            for (Index fold = 0; fold < folds; fold++) sum += folded[(card * SUMS + item) * folds + fold];
        }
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
