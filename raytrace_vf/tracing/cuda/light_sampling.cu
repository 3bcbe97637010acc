// Rays to and from distant sources, as in ../cpu/light_sampling.py and ../cpu/shadow_rays.py.
// See ../strategies.py. Only light sampling has `cones`: the cone of each of the unit's patches.

constexpr int LIGHT_SAMPLING = 1, LIGHT_TRACING = 2, SPECULAR_PATHS = 3, ESCAPE_GRID = 4;
constexpr int GLINT_SAMPLING = 5, FAMILY_ROW = 3, CONE_ROWS = 4;
constexpr float FULL_WEIGHT = 1 << 24;

__device__ inline float3 into_cone(float3 n, float3 t, const float4* __restrict__ rows,
                                   float3 cosine_direction) {
    const float x = dot(cosine_direction, t), y = dot(cosine_direction, cross(n, t));
    const float height = rows[0].w;
    const float drop = (x * x + y * y) * height, widening = sqrtf(height * (2.0f - drop));
    return turned(rows, {x * widening, y * widening, 1.0f - drop});
}

// The bin of a direction, as ../../sky/direction_grid.py numbers them.
__device__ inline int bin_of(float3 d, int side) {
    const bool by_z = fabsf(d.z) >= fmaxf(fabsf(d.x), fabsf(d.y)), by_y = fabsf(d.y) >= fabsf(d.x);
    const int face = by_z ? 4 : by_y ? 2 : 0;
    const float3 own = by_z ? float3{d.z, d.x, d.y} : by_y ? float3{d.y, d.z, d.x} : d;
    const float half = side / 2.0f, last = side - 1.0f;
    const int row = int(fminf(own.y / fabsf(own.x) * half + half, last));
    const int column = int(fminf(own.z / fabsf(own.x) * half + half, last));
    return ((face + (own.x < 0.0f)) * side + row) * side + column;
}

__device__ inline void count_exit(const Boundaries& boundaries, const float4* __restrict__ turn,
                                  const float4* __restrict__ cones, int count, int side,
                                  float3 first, float3 last, u64 weight, u64* row) {
    const float3 kept = turned(boundaries.rules + STRAIGHTEN, first);
    const float3 whole = plus(minus(first, kept), times(last, sqrtf(dot(kept, kept))));
    const float3 exit = turned(turn, whole);
    if (side) atomicAdd(row + bin_of(exit, side), 1ull);
    for (int cone = 0; !side && cone < count; ++cone) {
        const float3 chord = minus(exit, xyz(cones[cone]));
        if (dot(chord, chord) <= cones[cone].w) atomicAdd(row + cone, weight);
    }
    atomicAdd(row + count, weight);
}

#define STRATEGY_PARAMETERS                                                                        \
    const unsigned* __restrict__ event_block, OPTICS_PARAMETERS, SAMPLE_PARAMETERS,               \
    const int* __restrict__ hit_columns, const float4* __restrict__ turns, unsigned turn_count, \
    int kind, const float4* __restrict__ rows, const int* __restrict__ cones, int any_hit,      \
    int least_turns, int most_turns, int width, u64* sums, long long first_ray, long long end_ray
#define STRATEGY_ARGUMENTS                                                                          \
    event_block, links, facets, cut_off, planes, plane_count, rules, nodes, triangles, records,   \
    last_picks, guide, guide_starts, patches, sobol, seed_key, replicate_bits, count_bits,       \
    hit_columns, turns, turn_count, kind, rows, cones, any_hit, least_turns, most_turns, width,   \
    sums, first_ray, end_ray

// Only the points of a symmetric scene are `PLACED`, so no other ray holds their nine registers.
template <bool PLACED>
__device__ inline void strategy(STRATEGY_PARAMETERS) {
    const long long number = first_ray + (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (number >= end_ray) return;
    const World world = WORLD;
    const RayName name = name_of(number, replicate_bits, count_bits);
    const float4* record;
    Ray ray = named_ray({records, last_picks, guide, guide_starts}, patches, sobol, seed_key, name,
                        &record);
    const u64 event = u64(first_event(event_block, seed_key, patches[name.place], name)) * turn_count;
    const bool by_cosine = kind != LIGHT_SAMPLING && kind != LIGHT_TRACING;
    const float4* turn =
        turns + 3 * (PLACED ? 2ull * patches[name.place] + by_cosine : event >> EVENT_BITS);
    u64* row = sums + (cones ? name.place : number >> count_bits) * width;
    if (cones) rows += CONE_ROWS * cones[name.place];

    const int family = by_cosine ? 0 : int(rows[FAMILY_ROW].w);
    unsigned traits = 0;
    long long whole = 1;
    if (!by_cosine || kind == GLINT_SAMPLING) {
        const float3 normal = {record[3].w, record[4].x, record[4].y};
        const float4* aim = by_cosine ? rows + 1 + 3ull * patches[name.place] : rows;
        ray.direction = into_cone(normal, xyz(record[3]), aim, ray.direction);
        if (!by_cosine) ray.direction = mirrored(turned(turn, ray.direction), xyz(rows[FAMILY_ROW]));
        float weight = dot(ray.direction, normal);
        if (kind == LIGHT_TRACING) {
            traits = links[__float_as_uint(record[5].w)].w;
            const float4 finish = facet_of(world, traits)[FINISH];
            if (weight < 0.0f && mirrors_both_sides(traits))
                ray.origin = plus(ray.origin, times(normal, -2.0f * finish.x)), weight = -weight;
            weight *= finish.y;
        }
        whole = (long long)(weight * FULL_WEIGHT + 0.5f);
        if (whole <= 0) return;
    }

    // Light tracing loops twice: out to the source, and then on from its mirror.
    Path path = {ray, unsigned(event) & ((1u << EVENT_BITS) - 1), 0};
    Arrivals arrivals = {hit_columns, nullptr, width - 1, u64(whole), least_turns};
    float3 unturn[3] = {{1.0f, 0.0f, 0.0f}, {0.0f, 1.0f, 0.0f}, {0.0f, 0.0f, 1.0f}};
    while (true) {
        straighten(world.boundaries, path.ray);
        const int allowed = by_cosine || arrivals.row ? most_turns : family > 0;
        const unsigned hit =
            find_end(world, path, allowed, arrivals, PLACED ? unturn : nullptr, any_hit);
        if (arrivals.row && counts_as_mirrored(path.state, least_turns)) atomicAdd(row + width - 1, 1ull);
        if (hit != NO_HIT || arrivals.row) return;
        if (kind != LIGHT_TRACING) break;
        const float4* facet = facet_of(world, traits);
        const Ray light = {ray.origin, times(ray.direction, -1.0f)};
        const float side = dot(light.direction, xyz(facet[0])) < 0.0f ? 1.0f : -1.0f;
        path.ray = {light.origin, reflected(facet, traits, side, light)};
        path.state = after_reflection(1, family_of(traits));
        arrivals.row = row;
    }
    if (by_cosine) {
        const bool by_mirrors = kind == SPECULAR_PATHS || kind == GLINT_SAMPLING;
        if (by_mirrors && !counts_as_mirrored(path.state, least_turns)) return;
        float3 last = path.ray.direction;
        if (PLACED) last = {dot(unturn[0], last), dot(unturn[1], last), dot(unturn[2], last)};
        const int side = kind == ESCAPE_GRID ? int(rows[0].x) : 0;
        count_exit(world.boundaries, turn, rows, width - 1, side, ray.direction, last, whole, row);
    } else if (mirror_family(path.state) == family) {
        atomicAdd(row + name.replicate, u64(whole));
        atomicAdd(row + width - 1, 1ull);
    }
}

extern "C" __global__ void trace_strategy(STRATEGY_PARAMETERS) { strategy<false>(STRATEGY_ARGUMENTS); }
extern "C" __global__ void trace_placed_strategy(STRATEGY_PARAMETERS) { strategy<true>(STRATEGY_ARGUMENTS); }
