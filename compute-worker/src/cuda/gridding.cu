// Between the oversampled spectrum of a plane and the samples of the views: Fu2D, its adjoint, and the gathering
// that resident/planes.cu shares.

// Room for the window. Its real width comes from the host, with its weights.
#define MAX_WIDTH 8

#define PI 3.14159265358979323846

// The views in the order of their angles, which lie from 0 to 2π.
struct SortedViews {
    Index count;
    const double* angles;
    const Index* numbers;
};

// The host fills this with eight-byte fields, in this order.
struct Gridding {
    Index views, line, columns, height, width, taps, phases;
    // The step of kv sin λ from plane to plane, and the largest frequency that is kept.
    double lean, edge;
    // Each view's (sin θ, cos θ), each sample's scale by plane, and the window by phase and tap.
    const double* turns;
    const float* scales;
    const float* window;
    SortedViews sorted;
};

struct Frequency {
    double y, x;
};

__device__ inline Frequency frequency_of(const Gridding& g, Index plane, Index view, Index sample) {
    double ku = (double)(sample - g.columns / 2) / (double)g.columns, offset = (double)plane * g.lean;
    double sine = g.turns[2 * view], cosine = g.turns[2 * view + 1];
    return Frequency{ku * sine + offset * cosine, ku * cosine - offset * sine};
}

__device__ inline bool is_dropped(const Gridding& g, Frequency f) { return fabs(f.y) > g.edge || fabs(f.x) > g.edge; }

// The window around a frequency, along one side of the grid.
struct Window {
    // The cell under its first tap, before it is wrapped around the grid.
    Index first;
    const float* taps;
    float between;
};

__device__ inline Window window_at(const Gridding& g, double frequency, Index len) {
    double cell = floor(frequency * (double)len);
    // The product above may have been rounded up to a whole cell, and this one is not. So it can be just below zero.
    double within = fmax(fma(frequency, (double)len, -cell), 0.0);
    double phase = fmin(within * (double)g.phases, (double)g.phases - 1e-9);
    return Window{(Index)cell - (g.taps / 2 - 1), g.window + (Index)phase * g.taps, (float)(phase - floor(phase))};
}

__device__ inline float weight_of(const Gridding& g, Window window, Index tap) {
    if (tap < 0 || tap >= g.taps) return 0.0f;
    return window.taps[tap] + window.between * (window.taps[g.taps + tap] - window.taps[tap]);
}

__device__ inline void along(const Gridding& g, double frequency, Index len, Index* cells, float* weights) {
    Window window = window_at(g, frequency, len);
    Index at = wrapped(window.first, len);
#pragma unroll
    for (int tap = 0; tap < MAX_WIDTH; tap++) {
        cells[tap] = at;
        weights[tap] = weight_of(g, window, tap);
        at = at + 1 == len ? 0 : at + 1;
    }
}

// An item is one sample of one view of one plane. `data` may be null.
KERNEL interpolate(Index items, const float2* grid, float2* samples, const float* numbers, const Gridding* gridding,
                   const float2* data) {
    const Gridding g = *gridding;
    EACH(item, items) {
        Index sample = item % g.line, view = item / g.line % g.views, unit = item / g.line / g.views;
        Index plane = (Index)numbers[unit];
        Frequency f = frequency_of(g, plane, view, sample);
        float2 sum = pair(0.0f, 0.0f);
        if (!is_dropped(g, f)) {
            Index rows[MAX_WIDTH], columns[MAX_WIDTH];
            float down[MAX_WIDTH], across[MAX_WIDTH];
            along(g, f.y, g.height, rows, down);
            along(g, f.x, g.width, columns, across);
#pragma unroll
            for (int tap = 0; tap < MAX_WIDTH * MAX_WIDTH; tap++) {
                int y = tap / MAX_WIDTH, x = tap % MAX_WIDTH;
                if (y < g.taps && x < g.taps) {
                    sum = plus(sum, scaled(grid[(unit * g.height + rows[y]) * g.width + columns[x]], down[y] * across[x]));
                }
            }
        }
        sum = scaled(sum, g.scales[plane * g.line + sample]);
        samples[item] = data ? plus(sum, scaled(data[item], -1.0f)) : sum;
    }
}

// The views before this angle, counted through any number of turns.
__device__ inline Index views_before(const SortedViews& views, double angle) {
    double turns = floor(angle / (2.0 * PI)), within = angle - turns * (2.0 * PI);
    Index low = 0, high = views.count;
    while (low < high) {
        Index middle = (low + high) / 2;
        if (views.angles[middle] < within) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return (Index)turns * views.count + low;
}

// A view's samples lie on a line that passes the origin at `offset`. This visits each view whose line comes within
// `reach` of a frequency, once and in a fixed order. Such views lie in two arcs, on either side of the frequency.
template <class Visit>
__device__ inline void each_view_near(const SortedViews& views, Frequency f, double offset, double reach, Visit visit) {
    double radius = fmax(sqrt(f.y * f.y + f.x * f.x), 1e-30), middle = -atan2(f.x, f.y);
    double highest = (offset + reach) / radius, lowest = (offset - reach) / radius;
    if (lowest > 1.0 || highest < -1.0) return;
    double inner = acos(fmin(highest, 1.0)), outer = acos(fmax(lowest, -1.0));
    Index first = views_before(views, middle - outer), end = first + views.count;
    if (lowest > -1.0 && views_before(views, middle + outer) < end) end = views_before(views, middle + outer);
    Index gap = views_before(views, middle - inner), after_gap = views_before(views, middle + inner);
    for (Index at = first == gap ? after_gap : first; at < end; at = at + 1 == gap ? after_gap : at + 1) {
        visit(views.numbers[wrapped(at, views.count)]);
    }
}

// A full turn measures each frequency again with -ku. A hole is given by its start and its length, and all are in turns.
__device__ inline bool opposite_lies_in(float2 hole, float view, float ku, double offset) {
    float along = view + (float)((2.0 * atan2(offset, (double)ku) + PI) / (2.0 * PI)) - hole.x;
    return along - floorf(along) < hole.y;
}

// The samples of a plane. Those of a view are `1 / columns` apart, and the one at `columns / 2` is nearest to the origin.
struct Sampling {
    SortedViews views;
    // Each view's (sin θ, cos θ).
    const double* turns;
    Index line, columns, height, width, taps;
    double offset;
};

// Calls `weighted` with a row and a column, a view and a sample, for all samples whose window may cover that cell.
// The row and the column are counted from the frequency zero.
template <class Weighted>
__device__ inline float2 gathered_at(const Sampling& s, Index row, Index column, Weighted weighted) {
    Frequency cell{(double)row / (double)s.height, (double)column / (double)s.width};
    double half = 0.5 * (double)s.taps + 0.01, down = half / (double)s.height, across = half / (double)s.width;
    float2 sum = pair(0.0f, 0.0f);
    each_view_near(s.views, cell, s.offset, sqrt(down * down + across * across), [&](Index view) {
        double sine = s.turns[2 * view], cosine = s.turns[2 * view + 1];
        double nearest = (cell.y * sine + cell.x * cosine) * (double)s.columns + (double)(s.columns / 2);
        double reach = (down * fabs(sine) + across * fabs(cosine)) * (double)s.columns;
        Index last = (Index)fmin(floor(nearest + reach), (double)(s.line - 1));
        for (Index sample = (Index)fmax(ceil(nearest - reach), 0.0); sample <= last; sample++) {
            sum = plus(sum, weighted(row, column, view, sample));
        }
    });
    return sum;
}

// The same for a cell of the grid. Windows reach past the highest frequency, and so come back on the other side.
// A cell gathers its samples, so no sum depends on the order of the threads.
template <class Weighted>
__device__ inline float2 gathered(const Sampling& s, Index cell, Weighted weighted) {
    Index last_row = s.height / 2 + s.taps / 2 + 1, last_column = s.width / 2 + s.taps / 2 + 1;
    float2 sum = pair(0.0f, 0.0f);
    for (Index row = (cell / s.width + last_row) % s.height - last_row; row <= last_row; row += s.height) {
        for (Index column = (cell + last_column) % s.width - last_column; column <= last_column; column += s.width) {
            sum = plus(sum, gathered_at(s, row, column, weighted));
        }
    }
    return sum;
}

// An item is one cell of one plane.
KERNEL spread(Index items, float2* grid, const float2* samples, const float* numbers, const Gridding* gridding) {
    const Gridding g = *gridding;
    EACH(item, items) {
        Index unit = item / g.width / g.height, plane = (Index)numbers[unit];
        Sampling sampling{g.sorted, g.turns, g.line, g.columns, g.height, g.width, g.taps, (double)plane * g.lean};
        grid[item] = gathered(sampling, item, [&](Index row, Index column, Index view, Index sample) {
            Frequency f = frequency_of(g, plane, view, sample);
            if (is_dropped(g, f)) return pair(0.0f, 0.0f);
            Window y = window_at(g, f.y, g.height), x = window_at(g, f.x, g.width);
            float weight = weight_of(g, y, row - y.first) * weight_of(g, x, column - x.first);
            return scaled(samples[(unit * g.views + view) * g.line + sample], weight * g.scales[plane * g.line + sample]);
        });
    }
}
