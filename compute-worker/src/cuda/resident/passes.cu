// The solver's fused passes on one card's y rows. passes/stencil.rs has the CPU's, and says what each computes.
//
// A voxel gathers its divergence from its neighbours' fluxes, which it works out anew. So no thread writes what
// another reads, and a pass that also moves the field does that in a second launch.

struct Grid {
    Index rows, nz, nx;
    // The voxels of a row that are not air.
    Index first_of_sample, end_of_sample;
    double z_weight, cost_in_air;
};

struct Voxel {
    Index at, y, z, x;
};

struct Vector {
    float z, y, x;
};

struct Field {
    float *z, *y, *x;

    __device__ Vector load(Index at) const { return Vector{z[at], y[at], x[at]}; }

    __device__ void store(Index at, Vector value) const {
        z[at] = value.z;
        y[at] = value.y;
        x[at] = value.x;
    }
};

struct Shrinkage {
    double rho, threshold, sparing;
};

struct Update {
    Shrinkage shrinkage;
    double relaxation, next_rho, slope_weight;
};

__device__ inline Vector scaled(Vector a, float by) { return Vector{a.z * by, a.y * by, a.x * by}; }
__device__ inline float dot(Vector a, Vector b) { return a.z * b.z + a.y * b.y + a.x * b.x; }
__device__ inline float squared(Vector a) { return dot(a, a); }

__device__ inline Vector combined(float p, Vector a, float q, Vector b) {
    return Vector{p * a.z + q * b.z, p * a.y + q * b.y, p * a.x + q * b.x};
}

__device__ inline Voxel voxel_at(const Grid& g, Index at) {
    Index line = at / g.nx;
    return Voxel{at, line / g.nz, line % g.nz, at % g.nx};
}

__device__ inline Index within_row(const Grid& g, Voxel v) { return v.z * g.nx + v.x; }

// `halo` is the row after the card's last, or null at the end of the volume.
__device__ inline Vector slope_at(const Grid& g, const float* values, const float* halo, Voxel v) {
    float here = values[v.at];
    float above = v.z + 1 < g.nz ? values[v.at + g.nx] : here;
    float next = v.y + 1 < g.rows ? values[v.at + g.nz * g.nx] : halo ? halo[within_row(g, v)] : here;
    float right = v.x + 1 < g.nx ? values[v.at + 1] : here;
    return Vector{(above - here) * (float)g.z_weight, next - here, right - here};
}

// What flows along y out of the card's last row is left in `outflow`.
template <class Flux>
__device__ inline float divergence(const Grid& g, Voxel v, float* outflow, Flux flux) {
    Vector own = flux(v);
    if (v.y + 1 == g.rows) outflow[within_row(g, v)] = own.y;
    float from_below = v.z > 0 ? flux(Voxel{v.at - g.nx, v.y, v.z - 1, v.x}).z : 0.0f;
    float from_before = v.y > 0 ? flux(Voxel{v.at - g.nz * g.nx, v.y - 1, v.z, v.x}).y : 0.0f;
    float from_left = v.x > 0 ? flux(Voxel{v.at - 1, v.y, v.z, v.x - 1}).x : 0.0f;
    return (from_below - own.z) * (float)g.z_weight + (from_before - own.y) + (from_left - own.x);
}

// The share of a field vector that is λ/ρ.
__device__ inline float multiplier_share(const Grid& g, Voxel v, Shrinkage shrinkage, Vector field) {
    Index place = within_row(g, v);
    bool is_air = place < g.first_of_sample || place >= g.end_of_sample;
    float threshold = (float)shrinkage.threshold * (is_air ? (float)g.cost_in_air : 1.0f);
    float size_squared = squared(field);
    if (size_squared <= threshold * threshold) return 1.0f;
    float plain = threshold * rsqrtf(size_squared), sparing = (float)shrinkage.sparing;
    return sparing == 0.0f ? plain : plain * plain / (plain + sparing * (1.0f - plain));
}

// A voxel's part of the state.
struct Split {
    Vector slope, field;
    float share;

    // ∇u - target.
    __device__ Vector gap() const { return combined(1.0f, slope, 2.0f * share - 1.0f, field); }

    // ∇u - ψ.
    __device__ Vector disagreement() const { return combined(1.0f, slope, share - 1.0f, field); }
};

__device__ inline Split split_at(const Grid& g, const float* u, const float* halo, Field field, Shrinkage shrinkage, Voxel v) {
    Vector held = field.load(v.at);
    return Split{slope_at(g, u, halo, v), held, multiplier_share(g, v, shrinkage, held)};
}

__device__ inline Split shrunk(const Grid& g, Voxel v, Update rule, Split old) {
    float relaxation = (float)rule.relaxation;
    Vector field = combined(relaxation, old.slope, 1.0f - (1.0f - old.share) * relaxation, old.field);
    return Split{old.slope, field, multiplier_share(g, v, rule.shrinkage, field)};
}

// The parameters that every pass starts with, and the variables of those that work on the field.
#define PASS Index items, Grid g, const float *halo, [[maybe_unused]] float *outflow, [[maybe_unused]] float *partials
#define STATE const float *u, [[maybe_unused]] float *gradient, float *along_z, float *along_y, float *along_x

template <int count>
__device__ inline void keep_sums(float* partials, const float (&sums)[count]) {
    for (int i = 0; i < count; i++) own_sum(partials, i) = sums[i];
}

KERNEL shrink_gradient(PASS, STATE, Update rule) {
    Field field{along_z, along_y, along_x};
    auto flux = [=](Voxel v) {
        Split old = split_at(g, u, halo, field, rule.shrinkage, v);
        Vector change = combined((float)rule.next_rho, shrunk(g, v, rule, old).gap(), -(float)rule.shrinkage.rho, old.gap());
        return combined((float)rule.slope_weight, old.slope, 1.0f, change);
    };
    EACH(item, items) gradient[item] += divergence(g, voxel_at(g, item), outflow, flux);
}

KERNEL shrink_field(PASS, STATE, Update rule) {
    Field field{along_z, along_y, along_x};
    float sums[8] = {};
    EACH(item, items) {
        Voxel v = voxel_at(g, item);
        Split old = split_at(g, u, halo, field, rule.shrinkage, v);
        Split now = shrunk(g, v, rule, old);
        field.store(item, now.field);
        sums[0] += sqrtf(squared(now.slope));
        sums[1] += squared(old.gap());
        sums[2] += squared(now.gap());
        sums[3] += squared(now.disagreement());
        sums[4] += squared(now.slope);
        sums[5] += squared(combined(1.0f - now.share, now.field, old.share - 1.0f, old.field));
        sums[6] += squared(scaled(now.field, now.share));
        sums[7] += dot(now.slope, now.gap());
    }
    keep_sums(partials, sums);
}

KERNEL rescale_gradient(PASS, STATE, Shrinkage shrinkage, double factor) {
    Field field{along_z, along_y, along_x};
    float growth = (float)(shrinkage.rho * (factor - 1.0));
    auto flux = [=](Voxel v) { return scaled(split_at(g, u, halo, field, shrinkage, v).disagreement(), growth); };
    EACH(item, items) gradient[item] += divergence(g, voxel_at(g, item), outflow, flux);
}

KERNEL rescale_field(PASS, STATE, Shrinkage shrinkage, double factor) {
    Field field{along_z, along_y, along_x};
    float inverse = (float)(1.0 / factor);
    float sums[1] = {};
    EACH(item, items) {
        Split old = split_at(g, u, halo, field, shrinkage, voxel_at(g, item));
        field.store(item, scaled(old.field, old.share * (inverse - 1.0f) + 1.0f));
        sums[0] += squared(combined(1.0f, old.disagreement(), old.share * inverse, old.field));
    }
    keep_sums(partials, sums);
}

KERNEL penalise(PASS, STATE, Shrinkage shrinkage) {
    Field field{along_z, along_y, along_x};
    auto gap = [=](Voxel v) { return split_at(g, u, halo, field, shrinkage, v).gap(); };
    auto flux = [=](Voxel v) { return scaled(gap(v), (float)shrinkage.rho); };
    float sums[2] = {};
    EACH(item, items) {
        Voxel v = voxel_at(g, item);
        sums[0] += gradient[item] * gradient[item];
        sums[1] += squared(gap(v));
        gradient[item] += divergence(g, v, outflow, flux);
    }
    keep_sums(partials, sums);
}

KERNEL curvature(PASS, const float* direction, const float* product) {
    float sums[2] = {};
    EACH(item, items) {
        sums[0] += direction[item] * product[item];
        sums[1] += squared(slope_at(g, direction, halo, voxel_at(g, item)));
    }
    keep_sums(partials, sums);
}

KERNEL advance_along(PASS, const float* direction, float* gradient, float* u, const float* product, const double* pending_step,
                     double known_step, double rho) {
    float step = (float)number(pending_step, known_step);
    float weight = step * (float)rho;
    auto flux = [=](Voxel v) { return scaled(slope_at(g, direction, halo, v), weight); };
    float sums[1] = {};
    EACH(item, items) {
        sums[0] += direction[item] * gradient[item];
        u[item] += step * direction[item];
        gradient[item] += step * product[item] + divergence(g, voxel_at(g, item), outflow, flux);
    }
    keep_sums(partials, sums);
}

KERNEL complete_gradient(PASS, const float* u, float* product, const float* at_zero, double rho) {
    auto flux = [=](Voxel v) { return scaled(slope_at(g, u, halo, v), (float)rho); };
    float sums[1] = {};
    EACH(item, items) {
        Voxel v = voxel_at(g, item);
        sums[0] += u[item] * (0.5f * product[item] + at_zero[item]) + dot(slope_at(g, u, halo, v), flux(v));
        product[item] += at_zero[item] + divergence(g, v, outflow, flux);
    }
    keep_sums(partials, sums);
}

// With a `keep` of zero, the value may be junk.
__device__ inline void mix_into(float& value, float keep, float fresh) { value = keep == 0.0f ? fresh : fresh + keep * value; }

KERNEL mix_values(Index items, float* values, const float* fresh, const double* pending_keep, double known_keep) {
    float keep = (float)number(pending_keep, known_keep);
    EACH(item, items) mix_into(values[item], keep, fresh[item]);
}
