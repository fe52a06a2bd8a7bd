// Filtered back-projection in real space, as fourier/src/direct has it for the CPU.
//
// A view's lines are indexed (place, step). The real part of each is a step's own row, and the imaginary part the row
// half a step higher.

KERNEL row_means(Index items, float* means, const float* rows, Index columns) {
    EACH(item, items) {
        double sum = 0.0;
        for (Index column = 0; column < columns; column++) sum += rows[item * columns + column];
        means[item] = (float)(sum / (double)columns);
    }
}

// A place of a periodic line that starts with a row takes this share of one of the row's columns.
struct Continued {
    Index column;
    float share;
};

__device__ inline Continued continued(Index place, Index columns, Index len, const float* fade, Index fading) {
    Index after = place - columns, before = len - 1 - place;
    if (after < 0) return Continued{place, 1.0f};
    if (after < fading) return Continued{columns - 1, fade[after]};
    return Continued{0, before < fading ? fade[before] : 0.0f};
}

struct Resampling {
    Index columns, steps, len, fading, taps;
    double gain;
};

// `mixtures` holds a row and its weight for each step, half and tap. `means` is null if the sample stays in view.
KERNEL resample_view(Index items, float2* lines, const float* view, const float* means, const float2* mixtures,
                     const float* fade, Resampling r) {
    EACH(item, items) {
        InPatch own = in_patches(item, r.len);
        Index place = own.first, step = own.second;
        if (place >= r.len || step >= r.steps) continue;
        Continued from = continued(place, r.columns, r.len, fade, r.fading);
        auto mixed = [&](Index half) {
            float sum = 0.0f;
#pragma unroll 1
            for (Index tap = 0; tap < r.taps; tap++) {
                float2 term = mixtures[(2 * step + half) * r.taps + tap];
                Index row = (Index)term.x;
                sum += term.y * (view[row * r.columns + from.column] - (means ? means[row] : 0.0f));
            }
            return sum;
        };
        lines[place * r.steps + step] = scaled(pair(mixed(0), mixed(1)), from.share * (float)r.gain);
    }
}

KERNEL apply_ramp(Index items, float2* lines, const float2* spectra, const float2* ramp, Index steps) {
    EACH(item, items) lines[item] = times(spectra[item], ramp[item / steps]);
}

KERNEL store_filtered(Index items, float* filtered, const float2* lines, Index steps, Index half) {
    EACH(item, items) {
        Index start = (2 * (item / steps) + half + 1) * 2 * steps + item % steps;
        filtered[start] = lines[item].x;
        filtered[start + steps] = lines[item].y;
    }
}

struct Placing {
    Index first_y, first_x, columns, count, lanes, steps;
    double axis, lean, height, last_column, last_step;
};

// Where each column of voxels starts in each filtered view. It takes the nearest sample, so it rounds exactly as the
// CPU does, which steps in single precision from the first of its vector's rows.
KERNEL locate_columns(Index items, int* starts, const double* turns, Placing p) {
    EACH(item, items) {
        Index view = item / p.count, row = item % p.count / p.columns, lane = row % p.lanes;
        double sine = turns[2 * view], cosine = turns[2 * view + 1];
        double y = (double)(p.first_y - (row - lane)), x = (double)(p.first_x + item % p.columns);
        double half_column = 2.0 * (p.axis + x * cosine + y * sine) + 1.5;
        double half_step = 2.0 * (p.height - p.lean * (x * sine - y * cosine)) + 0.5;
        auto nearest = [=](double first, double stride, double last) {
            return (int)fminf(fmaxf(fmaf((float)lane, (float)stride, (float)first), 0.0f), (float)last);
        };
        int column = nearest(half_column, -2.0 * sine, p.last_column);
        int step = nearest(half_step, -2.0 * p.lean * cosine, p.last_step);
        starts[item] = (2 * column + step % 2) * (int)p.steps + step / 2;
    }
}

// The sums are indexed (column of voxels, z).
KERNEL add_views(Index items, float* sums, const float* filtered, const int* starts, Index views, Index filtered_len,
                 Index count, Index depth) {
    EACH(item, items) {
        Index column = item / depth, z = item % depth;
        float sum = sums[item];
        for (Index view = 0; view < views; view++) sum += filtered[view * filtered_len + starts[view * count + column] + z];
        sums[item] = sum;
    }
}
