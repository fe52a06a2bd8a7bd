// The convolution's kernels, from the lags of Fu2D* Fu2D. A plane's lags are indexed (side, y, part, x).

// The samples whose Fu2D* is the lags. The two units of the batch are the two sides.
KERNEL lag_samples(Index items, float2* samples, const Gridding* gridding, Index plane, double shift_y, double shift_x,
                   Index nx) {
    const Gridding g = *gridding;
    EACH(item, items) {
        Index sample = item % g.line, view = item / g.line % g.views, side = item / g.line / g.views;
        Frequency f = frequency_of(g, plane, view, sample);
        double turns = f.y * shift_y + f.x * (shift_x - (double)(side * nx));
        float sine, cosine;
        sincospif((float)(2.0 * fmod(turns, 1.0)), &sine, &cosine);
        samples[item] = scaled(pair(cosine, sine), g.scales[plane * g.line + sample]);
    }
}

// Adds the lags of some detector planes to each plane of a thin volume. `shares` is indexed (to, from, part).
KERNEL mix_lags(Index items, float* sums, const float* lags, const float* shares, Index len, Index between_sums, Index nx,
                Index count, Index detector_planes) {
    EACH(item, items) {
        Index at = item % len, to = item / len, part = at / nx % 2;
        float sum = 0.0f;
        for (Index from = 0; from < count; from++) sum += shares[2 * (to * detector_planes + from) + part] * lags[from * len + at];
        sums[to * between_sums + at] += sum;
    }
}

KERNEL embed_lags(Index items, float2* grid, const float* lags, Index ny, Index nx, Index width) {
    EACH(item, items) {
        Index x = item % nx, y = item / nx % ny, side = item / nx / ny;
        const float* row = lags + item / nx * 2 * nx;
        // The row of zero y lag is its own mirror image, which taking the real part adds.
        grid[y * width + side * (width - nx) + x] = scaled(pair(row[x], row[nx + x]), y == 0 ? 0.5f : 1.0f);
    }
}

KERNEL real_spectrum(Index items, float* kernel, const float2* grid, double factor) {
    EACH(item, items) kernel[item] = grid[item].x * (float)factor;
}
