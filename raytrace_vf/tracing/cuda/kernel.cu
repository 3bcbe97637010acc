// Sampling, the triangle test and tallying; and the plain kernel, which traces one ray a thread.
//
// Sampling and the triangle test repeat the operations of ../cpu in the same order, so both back
// ends draw the same rays. Compile with --fmad=false: only the written fmaf calls may fuse.
// There are no includes, as NVRTC has no C headers: the other files here are appended to this one.

// A step is the code from its mark to the next in the same function. A host build counts a warp's
// passes through each; where lanes have parted, those at the earliest step of this list go first.
enum Step {
    START, BATCH, SOBOL_BIT, KEYS, OWN_KEYS, SHARED_KEYS, SCRAMBLE, PICK, EMIT, SET_UP, REFILL,
    TAKE, READY, NODE, ASK, SCAN, PUSH, QUEUED, DECIDE, TRIANGLE, HIT, TESTED, KEEP, LOOP, ADVANCE,
    TALLY, COUNT_BLOCK
};
#ifndef STEP
#define STEP(name)
#endif

typedef unsigned long long u64;

constexpr int STACK_SIZE = 80;                   // compressed_bvh.MAX_DEPTH
constexpr float BACK_MARGIN = 1.0f / (1 << 19);  // prepared.BACK_MARGIN
constexpr float FAR = 1e30f;
constexpr unsigned SHADOW_BIT = 31;
constexpr unsigned NO_HIT = ~0u;

struct Ray {
    float3 origin, direction;
};

// The fields of a hit and of a triangle's label, as ../work.py and ../prepared.py lay them out.
__device__ inline unsigned hit_on(unsigned triangle, bool back) { return 2 * triangle + back; }
__device__ inline unsigned triangle_of(unsigned hit) { return hit >> 1; }
__device__ inline bool is_back(unsigned hit) { return hit & 1; }
__device__ inline bool blocks_both_sides(unsigned label) { return label & 1u << SHADOW_BIT; }
__device__ inline unsigned front_hit(unsigned label) { return label & ~(1u << SHADOW_BIT); }

// ---- Sampling ----

__device__ inline unsigned mix(unsigned word) {
    word = (word ^ word >> 16) * 0x85EBCA6Bu;
    word = (word ^ word >> 13) * 0xC2B2AE35u;
    return word ^ word >> 16;
}

// Owen scrambling by a hash: each step lets a digit depend only on more significant ones.
__device__ inline unsigned scramble(unsigned reversed_word, unsigned offset, unsigned factor) {
    unsigned word = reversed_word ^ reversed_word * 0x3D20ADEAu;
    word = (word + offset) * (factor | 1u);
    word ^= word * 0x05526C56u;
    return __brev(word ^ word * 0x53A22864u);
}

__device__ inline float unit_interval(unsigned word) {
    return fmaf(float(word >> 9), 1.0f / (1 << 23), 1.0f / (1 << 24));
}

// The concentric map from the square to the disk, raised to the hemisphere.
__device__ inline float3 cosine_direction(unsigned first, unsigned second) {
    const float a = fmaf(unit_interval(first), 2.0f, -1.0f);
    const float b = fmaf(unit_interval(second), 2.0f, -1.0f);
    const bool wide = fabsf(a) > fabsf(b);
    const float radius = wide ? a : b;
    const float angle = (wide ? b : a) / radius * 0.78539816339744831f;
    const float square = angle * angle;
    float series = fmaf(square, 1.0f / 362880, -1.0f / 5040);
    series = fmaf(fmaf(fmaf(series, square, 1.0f / 120), square, -1.0f / 6), square, 1.0f);
    const float sine = series * angle;
    const float cosine = sqrtf(1.0f - sine * sine);
    const float height = sqrtf((1.0f - radius) * (1.0f + radius));
    return {radius * (wide ? cosine : sine), radius * (wide ? sine : cosine), height};
}

// The record's fields are listed in emitters.py.
__device__ inline Ray emit(const float4* __restrict__ record, const unsigned samples[4]) {
    const float4 r0 = record[0], r1 = record[1], r2 = record[2];
    const float4 r3 = record[3], r4 = record[4], r5 = record[5];
    const float3 corner = {r0.x, r0.y, r0.z}, side = {r0.w, r1.x, r1.y};
    const float3 near_width = {r1.z, r1.w, r2.x}, widening = {r2.y, r2.z, r2.w};
    const float3 t = {r3.x, r3.y, r3.z}, n = {r3.w, r4.x, r4.y};
    const float taper = r5.x, margin_v = r5.y, margin_s = r5.z;

    const float along = unit_interval(samples[3]);
    const float width = sqrtf(fmaxf(fmaf(fmaf(taper, -4.0f, 4.0f), along, taper * taper), 1e-12f));
    const float v = fminf(fmaxf((along + along) / (taper + width), margin_v), 1.0f - margin_v);
    const float margin = fminf(margin_s / width, 0.5f);
    const float across = float((samples[2] - __float_as_uint(r4.z)) >> 1) * r4.w;
    const float s = fminf(fmaxf(across, margin), 1.0f - margin);

    const float3 d = cosine_direction(samples[0], samples[1]);
    return {{fmaf(s, fmaf(v, widening.x, near_width.x), fmaf(v, side.x, corner.x)),
             fmaf(s, fmaf(v, widening.y, near_width.y), fmaf(v, side.y, corner.y)),
             fmaf(s, fmaf(v, widening.z, near_width.z), fmaf(v, side.z, corner.z))},
            {fmaf(d.x, t.x, fmaf(d.y, n.y * t.z - n.z * t.y, d.z * n.x)),
             fmaf(d.x, t.y, fmaf(d.y, n.z * t.x - n.x * t.z, d.z * n.y)),
             fmaf(d.x, t.z, fmaf(d.y, n.x * t.y - n.y * t.x, d.z * n.z))}};
}

struct Emitters {
    const float4* records;
    const unsigned* last_picks;
    const int* guide;
    const int* guide_starts;
};

// `sobol` holds a unit's first Sobol point and then the generators. The point of an index is the
// first, XORed with one generator for each set bit of the index's Gray code.
__device__ inline uint4 xor_generators(uint4 point, const uint4* __restrict__ sobol,
                                       unsigned bits) {
    for (; bits; bits &= bits - 1) {
        STEP(SOBOL_BIT);
        const uint4 generator = sobol[__ffs(bits)];
        point = {point.x ^ generator.x, point.y ^ generator.y, point.z ^ generator.z,
                 point.w ^ generator.w};
    }
    return point;
}

// Each replicate of a patch has eight keys: an offset and a factor for each dimension.
__device__ inline unsigned scrambling_key(unsigned seed_key, int patch, unsigned replicate,
                                          unsigned number) {
    return mix(mix(patch ^ seed_key) + mix(replicate * 8 + number + seed_key));
}

// Consecutive indices are close in all four dimensions, which keeps a warp together.
__device__ inline Ray sample_ray(const Emitters& emitters, int patch, uint4 point,
                                 const unsigned keys[8], const float4** record = nullptr) {
    STEP(SCRAMBLE);
    const unsigned samples[4] = {scramble(point.x, keys[0], keys[1]),
                                 scramble(point.y, keys[2], keys[3]),
                                 scramble(point.z, keys[4], keys[5]),
                                 scramble(point.w, keys[6], keys[7])};
    const int first_cell = emitters.guide_starts[patch];
    const unsigned cells = emitters.guide_starts[patch + 1] - first_cell;
    int emitter = emitters.guide[first_cell + int(u64(samples[2]) * cells >> 32)];
    while (samples[2] > emitters.last_picks[emitter]) {
        STEP(PICK);
        ++emitter;
    }
    STEP(EMIT);
    if (record) *record = emitters.records + 6 * u64(emitter);
    return emit(emitters.records + 6 * u64(emitter), samples);
}

// ---- Traversal ----

__device__ inline float project(float4 vector, float3 onto, float offset) {
    return fmaf(vector.x, onto.x, fmaf(vector.y, onto.y, fmaf(vector.z, onto.z, offset)));
}

// One of two planes that meet in the ray.
struct Plane {
    float3 normal;
    float offset;
};

__device__ inline Plane plane_through(float3 point, float3 normal) {
    return {normal, -fmaf(normal.x, point.x, fmaf(normal.y, point.y, normal.z * point.z))};
}

// Crossed with the two axes that the ray follows least, its direction gives exact perpendiculars.
__device__ inline void normals_across(float3 d, float3& x, float3& y) {
    const bool mostly_x = fabsf(d.x) >= fmaxf(fabsf(d.y), fabsf(d.z));
    const bool mostly_z = fabsf(d.z) > fmaxf(fabsf(d.x), fabsf(d.y));
    x = mostly_x ? float3{d.z, 0.0f, -d.x} : float3{0.0f, d.z, -d.y};
    y = mostly_z ? float3{d.z, 0.0f, -d.x} : float3{d.y, -d.x, 0.0f};
}

// Twice the signed area of (ray, p, q). Each product is rounded on its own, so the sign changes
// exactly with the edge's direction and no ray slips between two triangles.
__device__ inline float edge_function(float2 p, float2 q) {
    return __fmul_rn(p.x, q.y) - __fmul_rn(p.y, q.x);
}

__device__ inline float2 seen_along(float4 corner, const Plane& x, const Plane& y) {
    return {project(corner, x.normal, x.offset), project(corner, y.normal, y.offset)};
}

// A triangle is three corners, with its label in the first one's w, and then its plane.
__device__ inline void intersect_triangle(const float4* __restrict__ triangle, const Ray& ray,
                                          const Plane& x, const Plane& y, float& nearest,
                                          unsigned& hit) {
    const float4 first = triangle[0];
    const float2 a = seen_along(first, x, y);
    const float2 b = seen_along(triangle[1], x, y), c = seen_along(triangle[2], x, y);
    const float u = edge_function(b, c), v = edge_function(c, a), w = edge_function(a, b);
    if ((fminf(fminf(u, v), w) >= 0.0f) == (fmaxf(fmaxf(u, v), w) <= 0.0f)) return;

    STEP(HIT);
    const float4 plane = triangle[3];
    const float approach = project(plane, ray.direction, 0.0f);
    const float depth = plane.w - project(plane, ray.origin, 0.0f);
    const bool from_behind = approach > 0.0f;
    const float clearance = from_behind ? depth : -depth;
    const unsigned label = __float_as_uint(first.w);
    const bool blocks = from_behind || blocks_both_sides(label);
    const float distance = (blocks ? clearance + BACK_MARGIN : clearance) / fabsf(approach);
    const unsigned found = front_hit(label) | from_behind;
    if (clearance > 0.0f && (distance < nearest || (distance == nearest && found < hit))) {
        nearest = distance;
        hit = found;
    }
}

// A node is five words of 16 bytes, laid out in compressed_bvh.py. These are the fields of the
// first two, its frame and its links. An exponent is the low byte of what `grid_exponent` returns.
__device__ inline unsigned grid_exponent(uint4 frame, int axis) { return frame.w >> 8 * axis; }
__device__ inline unsigned inner_slots(uint4 frame) { return frame.w >> 24; }
__device__ inline unsigned first_child(uint4 links) { return links.x; }
__device__ inline unsigned first_triangle(uint4 links) { return links.y; }
__device__ inline unsigned triangle_bits(uint4 links) { return links.z; }

// A byte as a float, through the mantissa of 2^23: the conversion instruction is much slower.
__device__ inline float byte_value(unsigned word, int place) {
    return __uint_as_float(__byte_perm(word, 0x4B000000u, 0x7650u + place)) - 8388608.0f;
}

// Where the ray crosses the eight boxes' planes along one axis.
struct Slabs {
    unsigned near[2], far[2];
    float step, start;  // a plane stored as the byte b is crossed at start + b * step
};

__device__ inline Slabs slabs_of(uint4 bounds, unsigned corner, unsigned exponent, float origin,
                                 float inverse) {
    const bool forward = inverse > 0.0f;
    return {{forward ? bounds.x : bounds.z, forward ? bounds.y : bounds.w},
            {forward ? bounds.z : bounds.x, forward ? bounds.w : bounds.y},
            __uint_as_float((exponent & 255u) << 23) * inverse,
            (__uint_as_float(corner) - origin) * inverse};
}

__device__ inline float inverse_of(float along) {
    return 1.0f / (fabsf(along) < 1e-20f ? 1e-20f : along);
}

__device__ inline unsigned octant_of(float3 inverse) {
    return (inverse.x < 0.0f) | (inverse.y < 0.0f) << 1 | (inverse.z < 0.0f) << 2;
}

// A group is the siblings still to visit: their first node, and in y the slots that hold nodes
// (low byte) and the ones entered, in the order of the visit (next byte).
__device__ inline uint2 group_of(unsigned first, unsigned inner, unsigned entered) {
    return {first, entered << 8 | inner};
}

__device__ inline unsigned still_to_visit(uint2 group) { return group.y >> 8; }

// This takes the nearest from a group, and puts the rest on the stack.
__device__ inline unsigned next_node(uint2 group, unsigned octant, uint2* stack, int& depth) {
    const int turn = __ffs(still_to_visit(group)) - 1;
    const unsigned index = group.x + __popc(group.y & ((1u << (turn ^ octant)) - 1));
    group.y ^= 256u << turn;
    if (still_to_visit(group)) stack[depth++] = group;
    return index;
}

// With `any_hit`, a shadow ray ends at the first hit that it finds short of `nearest`.
__device__ inline unsigned closest_hit(const uint4* __restrict__ nodes,
                                       const float4* __restrict__ triangles, const Ray& ray,
                                       float nearest = FAR, bool any_hit = false) {
    STEP(SET_UP);
    const float3 d = ray.direction;
    const float3 inverse = {inverse_of(d.x), inverse_of(d.y), inverse_of(d.z)};
    const unsigned octant = octant_of(inverse);
    float3 x, y;
    normals_across(d, x, y);
    const Plane across_x = plane_through(ray.origin, x), across_y = plane_through(ray.origin, y);

    unsigned hit = NO_HIT;
    uint2 stack[STACK_SIZE];
    int depth = 0;
    unsigned index = 0;
    while (true) {
        STEP(NODE);
        const uint4* node = nodes + 5 * u64(index);
        const uint4 frame = node[0], links = node[1];
        const Slabs axes[3] = {
            slabs_of(node[2], frame.x, grid_exponent(frame, 0), ray.origin.x, inverse.x),
            slabs_of(node[3], frame.y, grid_exponent(frame, 1), ray.origin.y, inverse.y),
            slabs_of(node[4], frame.z, grid_exponent(frame, 2), ray.origin.z, inverse.z)};
        const unsigned inner = inner_slots(frame);
        unsigned entered = 0, candidates = 0;
#pragma unroll
        for (int slot = 0; slot < 8; ++slot) {
            float near = 0.0f, far = nearest;
#pragma unroll
            for (int axis = 0; axis < 3; ++axis) {
                const Slabs& s = axes[axis];
                near = fmaxf(near, fmaf(byte_value(s.near[slot / 4], slot % 4), s.step, s.start));
                far = fminf(far, fmaf(byte_value(s.far[slot / 4], slot % 4), s.step, s.start));
            }
            if (near <= far) {
                entered |= (inner >> slot & 1u) << (slot ^ octant);
                candidates |= 7u << 3 * slot;
            }
        }

        // Test the triangles of the leaves that the ray enters.
        for (candidates &= triangle_bits(links); candidates; candidates &= candidates - 1) {
            STEP(TRIANGLE);
            const unsigned earlier = triangle_bits(links) & ((candidates & (0u - candidates)) - 1);
            const float4* triangle = triangles + 4 * u64(first_triangle(links) + __popc(earlier));
            intersect_triangle(triangle, ray, across_x, across_y, nearest, hit);
            STEP(TESTED);
            if (any_hit && hit != NO_HIT) return hit;
        }

        // Go on to the nearest child, or back to a waiting sibling.
        STEP(ADVANCE);
        uint2 group = group_of(first_child(links), inner, entered);
        if (!entered) {
            if (depth == 0) return hit;
            group = stack[--depth];
        }
        index = next_node(group, octant, stack, depth);
    }
}

// ---- Tallying ----

// A ray's cell is its row times `width`, plus the entry of `hit_columns` for its hit.
// With `copies`, it counts in one of that many arrays of `cells` each, so that a surface that
// takes most hits does not serialise the atomics. With none, it writes its cell to `ray_cells`.
struct Tally {
    const int* hit_columns;
    const int* first_rows;  // for each patch of the unit
    unsigned layers;        // a row for each replicate, or one for all
    long long width, cells;
    unsigned copies;
    unsigned* counts;
    long long* ray_cells;
};

// A unit's rays are numbered by patch, then replicate, then index.
struct RayName {
    unsigned place, replicate, index;
};

__device__ inline RayName name_of(long long number, unsigned replicate_bits, unsigned count_bits) {
    const unsigned stream = number >> count_bits;
    return {stream >> replicate_bits, stream & ((1u << replicate_bits) - 1),
            unsigned(number & ((1ll << count_bits) - 1))};
}

__device__ inline long long cell_of(const Tally& tally, RayName name, unsigned hit) {
    const long long row = tally.first_rows[name.place] + (tally.layers > 1 ? name.replicate : 0);
    return row * tally.width + tally.hit_columns[hit + 1u];
}

__device__ inline void count_hit(const Tally& tally, long long number, RayName name, unsigned hit) {
    const long long cell = cell_of(tally, name, hit);
    if (tally.copies)
        atomicAdd(tally.counts + (number & (tally.copies - 1)) * tally.cells + cell, 1u);
    else
        tally.ray_cells[number] = cell;
}

// ---- Entry points ----

#define SAMPLE_PARAMETERS                                                                        \
    const uint4* __restrict__ nodes, const float4* __restrict__ triangles,                       \
    const float4* __restrict__ records, const unsigned* __restrict__ last_picks,                 \
    const int* __restrict__ guide, const int* __restrict__ guide_starts,                         \
    const int* __restrict__ patches, const uint4* __restrict__ sobol, unsigned seed_key,         \
    unsigned replicate_bits, unsigned count_bits

// For rays first_ray to end_ray of a unit. They are counted by patch, and also by block if that
// tally has layers.
#define UNIT_PARAMETERS                                                                          \
    SAMPLE_PARAMETERS,                                                                           \
    const int* __restrict__ hit_columns, const int* __restrict__ first_rows, unsigned layers,    \
    long long width, long long cells, unsigned copies, unsigned* counts, long long* ray_cells,   \
    const int* __restrict__ block_hit_columns, const int* __restrict__ block_first_rows,         \
    unsigned block_layers, long long block_width, long long block_cells, unsigned block_copies,  \
    unsigned* block_counts, long long* block_ray_cells, long long first_ray, long long end_ray
#define BY_PATCH Tally{hit_columns, first_rows, layers, width, cells, copies, counts, ray_cells}
#define BY_BLOCK                                                                       \
    Tally{block_hit_columns, block_first_rows, block_layers, block_width, block_cells, \
          block_copies, block_counts, block_ray_cells}

// For given rays: six floats each, the origin and then the direction.
#define CAST_PARAMETERS                                                    \
    const uint4* __restrict__ nodes, const float4* __restrict__ triangles, \
    const float* __restrict__ rays, int* hits, long long first_ray, long long end_ray

__device__ inline Ray given_ray(const float* __restrict__ rays, long long number) {
    const float* r = rays + 6 * number;
    return {{r[0], r[1], r[2]}, {r[3], r[4], r[5]}};
}

__device__ inline Ray named_ray(const Emitters& emitters, const int* __restrict__ patches,
                                const uint4* __restrict__ sobol, unsigned seed_key, RayName name,
                                const float4** record = nullptr) {
    const uint4 point = xor_generators(sobol[0], sobol, name.index ^ name.index >> 1);
    STEP(OWN_KEYS);
    const int patch = patches[name.place];
    unsigned keys[8];
#pragma unroll
    for (unsigned k = 0; k < 8; ++k) keys[k] = scrambling_key(seed_key, patch, name.replicate, k);
    return sample_ray(emitters, patch, point, keys, record);
}

extern "C" __global__ void trace_plain(UNIT_PARAMETERS) {
    STEP(START);
    const long long number = first_ray + (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (number >= end_ray) return;
    const RayName name = name_of(number, replicate_bits, count_bits);
    const Ray ray =
        named_ray({records, last_picks, guide, guide_starts}, patches, sobol, seed_key, name);
    const unsigned hit = closest_hit(nodes, triangles, ray);
    STEP(TALLY);
    count_hit(BY_PATCH, number, name, hit);
    if (block_layers) {
        STEP(COUNT_BLOCK);
        count_hit(BY_BLOCK, number, name, hit);
    }
}

extern "C" __global__ void cast_plain(CAST_PARAMETERS) {
    const long long number = first_ray + (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (number < end_ray) hits[number] = closest_hit(nodes, triangles, given_ray(rays, number));
}
