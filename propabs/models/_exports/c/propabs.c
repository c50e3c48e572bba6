/* The selectors of propabs, in the order in which one user passes through this file:
 *
 *   1. model.bin      2. arithmetic     3. the user      4. lists: ProPABS, regions, handsets
 *   5. cases: the sweeps that the user may resemble      6. the readings weigh them, and they vote
 *   7. searches       8. power          9. tracking
 *
 * Equations are numbered as in the manual's page on SmoothProPABS. Loops of a fixed length and without branches let a
 * compiler use SIMD. No number in a model is trusted: each index is checked on opening, or clamped where it is made.
 */
#include "propabs.h"

#include <math.h>
#include <string.h>

#define EACH(i, count) for (int i = 0; i < (count); i++)
#define PI 3.14159265358979323846
#define OCTAVE_DB 3.0103f /* 10 log10(2) */
#define ABSENT_DB -1e4f

/* ---- 1. model.bin: a header, and then arrays. All is little-endian. ---- */

enum {
    MAX_PAIRS = PROPABS_MAX_PAIRS,
    MAX_COLUMNS = 6144, /* of a region's table: the pairs, and then offsets from the trend */
    MAX_REGIONS = 6144,
    MAX_RANK = 1024,
    MAX_CELLS = 64,
    MAX_RX = 32,         /* of a handset with a pose */
    MAX_DIRECTIONS = 768,
    MAX_CASES = 1024,
    MAX_READINGS = 16,   /* the strongest; further ones only rule out their pairs */
    LANES = 8,           /* regions or pairs at a time */
    BLOCK = 32,          /* cases at a time */
    VOTING = 8,          /* the strongest pairs of a case */
    WAVES = 6,           /* of a sweep with a pose, */
    DRAWS = 5,           /* each with these directions, of which the last is its mast's */
    MAX_HANDSETS = 24,   /* neighbours with a pose, and poses that are tried for a user without one */
    SIDE = 48,           /* cells along each half of the sphere: about 3 degrees each */
    UNLOGGED = 255
};

/* Some regions around a middle. At a distance d outside their radius, no root of a density exceeds reach / d^2. */
typedef struct { float middle[2], radius, reach, centre[3][LANES], whitening[6][LANES], peak[LANES]; } Gates;
typedef struct { uint16_t column, label; } Entry;
typedef struct { double mast[3], slopes[4][4]; int32_t sizes[4]; } Station;
/* A remembered sweep's place, as a node of a k-d tree. signal_db is its direct pair's level or, on a road,
 * its strongest signal. The last five numbers are a road's, in beams. */
typedef struct { float place[4], weight, softening; int32_t axis; float signal_db, direction, residual, inlier, step,
                 fan_step; } Site;
/* A sweep; one with its strongest wave blocked; or a lone wave from one direction. Each of its strongest is a
 * pair and, in the upper 16 bits, how far that lies below the top, in 1/256 dB. */
typedef struct { float top_db, step_db, signal; uint32_t strongest[VOTING]; } Row;
typedef struct { float towards[3][BLOCK], strength[BLOCK], pose_deg[3], peak_db, noise, side_lobe;
                 uint16_t tx[WAVES]; } Waves;

enum { X_EDGES, Y_EDGES, X_TABLE, Y_TABLE, YAW_TABLE, WEIGHTS, BEAM_TABLE,             /* ProPABS */
       GATES, STARTS, ENTRIES, BACKGROUND, FAVOUR, STATIONS,                           /* regions */
       SITES, NEIGHBOURS, ROWS, LEVELS, FLOOR, DIRECTIONS, HEARD, ANTENNA, MASTS, ARRAYS };

struct propabs_model {
    char magic[8];
    uint32_t format, checksum, size; /* the checksum is the CRC-32 of all that follows it */
    int32_t tx, rx, cells, uses_height, has_degrees, rank, x_edges, y_edges, yaw_bins;
    int32_t regions, entries, polar, stations, reach, width;
    int32_t sites, neighbours, blocked, directions, from_mast, posed, masts, reads, has_direct;
    uint32_t at[ARRAYS + 1];
    double lat, lon, height, bin_size;
    double list_loss_db, list_risk, list_threshold, search_loss_db, search_risk, search_threshold;
    double origin[3], axes[3][3], heading, label_unit, served, temper, spread;
    double view[3], stretch[4][4], softening, line[5], pattern_share, pattern_db;
    double reading_db, level_db, gain_db, prior_pull, unseen;
    double vote_temper, vote_spread, unexplained, lowest_db, widening;
};

typedef const propabs_model *Model;
#define ARRAY(type, name) ((const type *)(const void *)((const char *)m + m->at[name]))

static int pairs_of(Model m) { return m->tx * m->rx; }
static int rounded_up(int count, int unit) { return (count + unit - 1) / unit * unit; }
static int rows_of(Model m) { return m->posed ? 0 : m->sites * (m->blocked ? 2 : 1) + m->directions; }
static int within(double value, double low, double high) { return value >= low && value <= high; }

static uint32_t crc32_of(const unsigned char *bytes, size_t size) {
    uint32_t table[256], crc = 0xFFFFFFFFu;
    EACH(i, 256) {
        table[i] = (uint32_t)i;
        EACH(bit, 8) table[i] = (table[i] >> 1) ^ (table[i] & 1 ? 0xEDB88320u : 0);
    }
    for (size_t i = 0; i < size; i++) crc = (crc >> 8) ^ table[(crc ^ bytes[i]) & 255];
    return ~crc;
}

static int counts_fit(Model m) {
    if (!within(m->tx, 1, MAX_PAIRS) || !within(m->rx, 1, MAX_PAIRS / m->tx)) return 0;
    return within(m->cells, 1, m->tx) && within(m->rank, 0, MAX_RANK) && !m->rank != !m->regions &&
           within(m->x_edges, 0, 1e7) && within(m->y_edges, 0, 1e7) && within(m->yaw_bins, 0, 360) &&
           within(m->regions, 0, MAX_REGIONS) && m->regions % LANES == 0 && within(m->entries, 0, 1e8) &&
           within(m->stations, 0, MAX_CELLS) && within(m->reach, 0, MAX_PAIRS) &&
           within(m->width, 0, MAX_COLUMNS - (m->posed ? m->tx : pairs_of(m))) &&
           within(m->sites, m->posed || m->reads, m->rank ? 0 : 65535) && within(m->masts, 0, m->tx) &&
           within(m->neighbours, m->sites > 0, m->posed ? MAX_HANDSETS : 128) && m->neighbours <= m->sites &&
           within(m->blocked, 0, m->neighbours) &&
           within(m->directions, 0, m->posed || m->blocked || !m->sites ? 0 : MAX_DIRECTIONS) &&
           (!m->posed || within(m->rx, 2, MAX_RX)) && (!m->has_direct || (m->stations == 1 && !m->posed));
}

static int arrays_fit(Model m) {
    const uint64_t pairs = (uint64_t)pairs_of(m), labelled = m->regions ? (m->posed ? (uint64_t)m->tx : pairs) : 0;
    const uint64_t factor = 8 * (uint64_t)m->rank, regions = (uint64_t)m->regions, sites = (uint64_t)m->sites;
    const uint64_t rows = (uint64_t)rows_of(m), posed = m->posed != 0;
    const uint64_t bytes[ARRAYS] = {
        8 * (uint64_t)m->x_edges, 8 * (uint64_t)m->y_edges, factor * (uint64_t)(m->x_edges + 1),
        factor * (uint64_t)(m->y_edges + 1), factor * (uint64_t)m->yaw_bins, factor, factor * pairs,
        regions / LANES * sizeof(Gates), 4 * (regions + 1), (uint64_t)m->entries * sizeof(Entry),
        4 * (labelled + (uint64_t)m->width), 4 * labelled, (uint64_t)m->stations * sizeof(Station),
        sites * sizeof(Site), 2 * sites * (uint64_t)m->neighbours, rows * sizeof(Row), rows * pairs,
        rows ? 4 * pairs : 0, 4 * (uint64_t)m->directions, posed * sites * sizeof(Waves),
        posed * 2 * SIDE * SIDE * 4 * (uint64_t)rounded_up(m->rx, 4), 24 * (uint64_t)m->masts};
    EACH(i, ARRAYS) if (m->at[i] % 8 || m->at[i] < sizeof *m || m->at[i] + bytes[i] > m->size) return 0;
    EACH(i, m->regions + 1) if (ARRAY(uint32_t, STARTS)[i] > (uint32_t)m->entries) return 0;
    EACH(i, m->entries) if (ARRAY(Entry, ENTRIES)[i].column >= labelled + (uint64_t)m->width) return 0;
    EACH(i, m->stations) EACH(j, 4) if (!within(ARRAY(Station, STATIONS)[i].sizes[j], 1, MAX_PAIRS)) return 0;
    EACH(i, m->sites * m->neighbours) if (ARRAY(uint16_t, NEIGHBOURS)[i] >= m->sites) return 0;
    EACH(i, rows_of(m)) EACH(j, VOTING) if (ARRAY(Row, ROWS)[i].strongest[j] % 65536 >= pairs) return 0;
    EACH(i, m->posed ? m->sites : 0) EACH(j, WAVES) if (ARRAY(Waves, HEARD)[i].tx[j] >= m->tx) return 0;
    return 1;
}

const propabs_model *propabs_open(const void *bytes, size_t size) {
    const size_t summed_from = offsetof(propabs_model, size);
    if (!bytes || (uintptr_t)bytes % 8 || size < sizeof(propabs_model)) return NULL;
    Model m = (Model)bytes;
    if (memcmp(m->magic, "PROPABS", 8) || m->format != PROPABS_FORMAT || m->size != size) return NULL;
    if (m->checksum != crc32_of((const unsigned char *)bytes + summed_from, size - summed_from)) return NULL;
    return counts_fit(m) && arrays_fit(m) ? m : NULL;
}

int propabs_describe(const propabs_model *m, propabs_info *info) {
    if (!m || !info) return PROPABS_BAD_ARGUMENT;
    const propabs_info own = {m->tx, m->rx, m->cells, m->has_degrees, m->uses_height, m->posed || m->yaw_bins,
                              m->reads};
    *info = own;
    return PROPABS_OK;
}

/* On the plane that touches WGS 84 at the site. Within 10 km, that is the fit's projection to 5 mm. */
int propabs_from_degrees(const propabs_model *m, double lat, double lon, float z, float position[3]) {
    if (!m || !position || !within(lat, -90, 90) || !within(lon, -360, 360) || !within(z, -1e9, 1e9))
        return PROPABS_BAD_ARGUMENT;
    if (!m->has_degrees) return PROPABS_NOT_IN_MODEL;
    const double radius = 6378137, flat = 6.69437999014e-3, here = lat * PI / 180, site = m->lat * PI / 180;
    const double own = radius / sqrt(1 - flat * sin(here) * sin(here)), turn = (lon - m->lon) * PI / 180;
    const double sites = radius / sqrt(1 - flat * sin(site) * sin(site));
    const double out = own * cos(here) * cos(turn) - sites * cos(site);
    const double up = (1 - flat) * (own * sin(here) - sites * sin(site));
    if (!(out * cos(site) + up * sin(site) > -1e4)) return PROPABS_BAD_ARGUMENT; /* over 350 km away: swapped? */
    position[0] = (float)(own * cos(here) * sin(turn));
    position[1] = (float)(up * cos(site) - out * sin(site));
    position[2] = z;
    return PROPABS_OK;
}

/* ---- 2. Arithmetic without branches or calls. A NaN gives the lower limit. ---- */

static inline uint32_t bits_of(float x) { uint32_t bits; memcpy(&bits, &x, 4); return bits; }
static inline float float_of(uint32_t bits) { float x; memcpy(&x, &bits, 4); return x; }
static inline float pick(int condition, float yes, float no) {
    const uint32_t mask = 0u - (uint32_t)condition;
    return float_of((bits_of(yes) & mask) | (bits_of(no) & ~mask));
}
static inline float at_least(float x, float low) { return x > low ? x : low; }
static inline float at_most(float x, float high) { return x < high ? x : high; }
/* Against constant limits, compilers would turn those two into branches. */
static inline float floored(float x, float low) { return pick(x > low, x, low); }
static inline float clamped(float x, float low, float high) { return pick(x > low, pick(x < high, x, high), low); }
static double limited(double x, double low, double high) { return x > high ? high : x > low ? x : low; }

/* Both to five digits. The limit keeps products out of the denormal numbers, which are slow. */
static inline float two_to(float x) {
    x = clamped(x, -60, 60);
    const int32_t exponent = (int32_t)(x + 127.5f);
    const float f = x - (float)(exponent - 127);
    const float rest = 1 + f * (0.6931241f + f * (0.2402410f + f * (0.0559064f + f * 0.0095829f)));
    return rest * float_of((uint32_t)exponent << 23);
}
static inline float log_2(float x) {
    const uint32_t root_half = 0x3F3504F3, bits = bits_of(x) + (0x3F800000 - root_half);
    const float rest = float_of((bits & 0x7FFFFF) + root_half), t = (rest - 1) / (rest + 1);
    return (float)((int32_t)(bits >> 23) - 127) + t * (2.8853901f + t * t * (0.9614706f + t * t * 0.5989786f));
}
/* For votes, whose exponents are not above 0: a straight line between the powers of 2. */
static inline float about_two_to(float x) {
    return float_of((uint32_t)(int32_t)(pick(fabsf(x) < 40, x + 127, 87) * 8388608));
}
static inline float linear(float db) { return two_to(db * (1 / OCTAVE_DB)); }
static inline float in_db(float power) { return OCTAVE_DB * log_2(power); }

static inline void add_four(float *to, const float *from, float factor) {
    float sum[4];
    EACH(i, 4) sum[i] = to[i] + factor * from[i];
    memcpy(to, sum, sizeof sum);
}

static inline float top_of(const float *values, int count) { /* of whole fours, none below 0 */
    float top[4] = {1e-20f, 0, 0, 0};
    for (const float *v = values; v < values + count; v += 4) EACH(i, 4) top[i] = at_least(v[i], top[i]);
    return at_least(at_least(top[0], top[1]), at_least(top[2], top[3]));
}

static int largest(const float *values, int count) {
    int best = 0;
    float top = values[0];
    EACH(i, count) if (values[i] > top) top = values[best = i];
    return best;
}

/* Equation 7, in place. Arrays over the pairs are padded to whole LANES. */
static void to_chances(float *scores, int count, float temper, float spread) {
    float lanes[LANES] = {0}, total = 0;
    for (int i = count; i % LANES; i++) scores[i] = 0;
    for (float *s = scores; s < scores + count; s += LANES) EACH(j, LANES) lanes[j] = at_least(s[j], lanes[j]);
    const float top = log_2(lanes[largest(lanes, LANES)]);
    memset(lanes, 0, sizeof lanes);
    for (float *s = scores; s < scores + count; s += LANES)
        EACH(j, LANES) lanes[j] += s[j] = two_to(temper * (log_2(s[j]) - top));
    EACH(j, LANES) total += lanes[j];
    const float factor = (1 - spread) / total, even = spread / (float)count;
    for (float *s = scores; s < scores + count; s += LANES) EACH(j, LANES) s[j] = s[j] * factor + even;
}

/* ---- 3. The user, as the caller describes it. ---- */

typedef struct {
    double at[3];
    const float *pose_deg;
    /* The readings, strongest first. The first `exact` were reported, and the others lie below their level. */
    int count, exact, pair[MAX_READINGS + 1];
    float level_db[MAX_READINGS], trust;
    unsigned char is_probed[MAX_PAIRS];
} User;

static int take_user(Model m, const float *position, const float *pose_deg, const int *probed, const float *power_db,
                     int count, User *u) {
    float weakest_db = INFINITY;
    if (!m || !position || count < 0 || count > pairs_of(m) || (count && !(probed && power_db))) return 0;
    EACH(i, 3) if (!within(position[i], -1e9, 1e9) || (pose_deg && !within(pose_deg[i], -1e6, 1e6))) return 0;
    EACH(i, 3) u->at[i] = position[i];
    if (!m->uses_height) u->at[2] = m->height;
    u->pose_deg = pose_deg, u->count = u->exact = 0;
    memset(u->is_probed, 0, (size_t)pairs_of(m));
    EACH(i, count) {
        if (!within(probed[i], 0, pairs_of(m) - 1) || u->is_probed[probed[i]]++) return 0;
        if (within(power_db[i], -1000, 1000)) weakest_db = at_most(weakest_db, power_db[i]);
        else if (power_db[i] != -INFINITY) return 0;
        if (u->count == MAX_READINGS && power_db[i] <= u->level_db[MAX_READINGS - 1]) continue;
        int place = u->count < MAX_READINGS ? u->count++ : MAX_READINGS - 1;
        for (; place && u->level_db[place - 1] < power_db[i]; place--)
            u->level_db[place] = u->level_db[place - 1], u->pair[place] = u->pair[place - 1];
        u->level_db[place] = power_db[i], u->pair[place] = probed[i];
    }
    const int is_silent = weakest_db == INFINITY;
    EACH(i, u->count) {
        u->exact += is_silent || u->level_db[i] > -INFINITY;
        u->level_db[i] = is_silent ? (float)m->lowest_db : at_least(u->level_db[i], weakest_db);
    }
    u->trust = u->exact > 4 ? 4 / (float)u->exact : 1; /* readings err together, so many count as four */
    return 1;
}

/* The nearest sweeps and the cases made from them. For handsets, what each one's waves give in the user's pose. */
typedef struct {
    int count, sweeps, pose; /* the first `sweeps` cases are as they were remembered */
    int32_t row[MAX_CASES];
    float weight[MAX_CASES];
    float floor_db, gain_db, pattern_db; /* how much higher the floor, the signal and a lone wave are expected */
    float heard[MAX_HANDSETS * WAVES * MAX_RX];
} Near;

static inline float squared_distance(const Site *site, const float *place) {
    float sum = 0;
    EACH(i, 4) sum += (site->place[i] - place[i]) * (site->place[i] - place[i]);
    return sum;
}

/* Each range of sites is split at its middle one. So this recurses 16 times at most. */
static void find_nearest(const Site *sites, int low, int high, const float *place, int *best, float *least) {
    while (low < high) {
        const int middle = (low + high) / 2, axis = (int)((uint32_t)sites[middle].axis % 4);
        const float square = squared_distance(&sites[middle], place), off = place[axis] - sites[middle].place[axis];
        if (square < *least) *least = square, *best = middle;
        find_nearest(sites, off < 0 ? low : middle + 1, off < 0 ? middle : high, place, best, least);
        if (!(off * off < *least)) return;
        if (off < 0) low = middle + 1; else high = middle;
    }
}

/* The nearest sweep's stored neighbours stand in for the user's own. Their weights sum to 1. */
static void find_neighbours(Model m, const User *u, Near *near) {
    const Site *sites = ARRAY(Site, SITES);
    double from[4] = {u->at[0] - m->view[0], u->at[1] - m->view[1], u->at[2] - m->view[2], 0};
    float place[4] = {0}, least = INFINITY, total = 0, *weight = near->weight;
    int nearest = 0;
    if (m->from_mast) {
        const double reach = sqrt(from[0] * from[0] + from[1] * from[1]) + 1e-9;
        from[0] /= reach, from[1] /= reach, from[3] = log(reach + 5); /* finite under the mast */
    }
    EACH(i, 4) EACH(j, 4) place[i] += (float)(m->stretch[i][j] * from[j]);
    find_nearest(sites, 0, m->sites, place, &nearest, &least);
    const float scale = 1 / ((float)m->softening * at_least(sites[nearest].softening, sqrtf(least)) + 1e-9f);
    near->count = near->sweeps = m->neighbours, near->pose = -1;
    near->floor_db = near->gain_db = near->pattern_db = 0;
    EACH(j, rounded_up(near->count, LANES)) {
        near->row[j] = j < near->count ? ARRAY(uint16_t, NEIGHBOURS)[nearest * m->neighbours + j] : 0;
        weight[j] = squared_distance(&sites[near->row[j]], place);
    }
    for (float *w = weight; w < weight + near->count; w += LANES)
        EACH(j, LANES) w[j] = two_to(-1.5f * log_2(1 + scale * two_to(log_2(w[j]) / 2)));
    EACH(j, near->count) total += weight[j] *= sites[near->row[j]].weight;
    EACH(j, near->count) weight[j] /= total;
}

/* ---- 4. Lists. Each kind of model offers its pairs in order, until the listing is content. ---- */

typedef struct { const User *user; int wanted, count, *pairs; double *worth, least, threshold; } Listing;

static int offer(Listing *list, int pair, double worth) {
    if (worth < list->least) list->least = worth;
    if (list->count && list->least < list->threshold) return 0;
    if (list->user->is_probed[pair]) return 1;
    if (list->worth) list->worth[list->count] = worth;
    list->pairs[list->count++] = pair;
    return list->count < list->wanted;
}

/* The highest score that is not below 0, which marks a pair as taken; the caller leaves one at least. */
static int take_best(float *scores, int count, float *worth) {
    int best = largest(scores, count);
    while (scores[best] < 0) best = (best + 1) % count; /* only beside a NaN */
    *worth = scores[best], scores[best] = -1;
    return best;
}

static const double *factor_at(Model m, double coordinate, const double *edges, int count, const double *table) {
    const double bin = floor(coordinate / m->bin_size);
    int low = 0;
    while (low < count) {
        const int middle = (low + count) / 2;
        if (edges[middle] <= bin) low = middle + 1; else count = middle;
    }
    return table + (size_t)low * (size_t)m->rank;
}

/* ProPABS, from its own tables and in double precision. */
static void paper_chances(Model m, const User *u, double *chances) {
    const double *x = factor_at(m, u->at[0], ARRAY(double, X_EDGES), m->x_edges, ARRAY(double, X_TABLE));
    const double *y = factor_at(m, u->at[1], ARRAY(double, Y_EDGES), m->y_edges, ARRAY(double, Y_TABLE));
    double joint[MAX_RANK], total = 0;
    EACH(r, m->rank) joint[r] = x[r] * y[r] * ARRAY(double, WEIGHTS)[r];
    if (m->yaw_bins && u->pose_deg) {
        const double turn = fmod(u->pose_deg[0], 360);
        const int bin = (int)((turn < 0 ? turn + 360 : turn) * m->yaw_bins / 360) % m->yaw_bins;
        EACH(r, m->rank) joint[r] *= ARRAY(double, YAW_TABLE)[bin * m->rank + r];
    }
    EACH(r, m->rank) total += joint[r];
    EACH(pair, pairs_of(m)) chances[pair] = 0;
    EACH(r, m->rank) EACH(pair, pairs_of(m))
        chances[pair] += joint[r] / total * ARRAY(double, BEAM_TABLE)[r * pairs_of(m) + pair];
}

static void paper_list(Model m, const User *u, Listing *list) {
    double chances[MAX_PAIRS];
    paper_chances(m, u, chances);
    EACH(pair, pairs_of(m)) chances[pair] = limited(chances[pair], 0, 2);
    EACH(place, pairs_of(m)) {
        int best = 0;
        EACH(pair, pairs_of(m)) if (chances[pair] > chances[best]) best = pair;
        if (!offer(list, best, chances[best])) return;
        chances[best] = -1;
    }
}

/* Equation 2: the pair at a station's offset 0, and how far a fan has moved on from it. */
static int anchor_of(Model m, int index, const double *at, float *fraction) {
    const Station *s = &ARRAY(Station, STATIONS)[index];
    const double x = at[0] - s->mast[0], y = at[1] - s->mast[1], z = at[2] - s->mast[2];
    double anchor = index;
    if (m->reach) {
        const double azimuth = remainder(atan2(y, x) - m->heading, 2 * PI);
        const double beam = limited(s->slopes[0][0] * azimuth + s->slopes[0][1], 0, s->sizes[0] - 1);
        *fraction = (float)(beam - floor(beam));
        anchor = (floor(beam) - m->reach) * s->sizes[1];
    } else EACH(axis, 4) {
        const double *slope = s->slopes[axis], distance = sqrt(x * x + y * y + z * z) + 1e-9;
        const double beam = floor((slope[0] * x + slope[1] * y + slope[2] * z) / distance + slope[3] + 0.5);
        anchor = anchor * s->sizes[axis] + beam - s->sizes[axis] * floor(beam / s->sizes[axis]);
    }
    return (int)limited(anchor, -1e8, 1e8);
}

/* Equation 3: the regions that are near, and their shares. It returns their number. */
static int find_regions(Model m, const double *at, uint16_t *region, float *share) {
    const float cutoff = 0.004f, cutoff_root = 0.15874f, turn = m->polar ? (float)(2 * PI) : 0;
    const Gates *gates = ARRAY(Gates, GATES);
    double x = at[0] - m->origin[0], y = at[1] - m->origin[1];
    if (m->polar) { const double azimuth = atan2(y, x); y = log(sqrt(x * x + y * y) + 5), x = azimuth; }
    const float u = (float)(m->axes[0][0] * x + m->axes[0][1] * y), v = (float)(m->axes[1][0] * x + m->axes[1][1] * y);
    const float w = (float)(m->axes[2][2] * (at[2] - m->origin[2]));
    float squares[MAX_REGIONS / LANES], least = INFINITY, top = 0, total = 0;
    int blocks = m->regions / LANES, nearest = 0, count = 0, kept = 0;
    EACH(block, blocks) {
        const float apart = fabsf(u - gates[block].middle[0]), a = at_most(apart, fabsf(turn - apart));
        squares[block] = a * a + (v - gates[block].middle[1]) * (v - gates[block].middle[1]);
        if (squares[block] < least) least = squares[nearest = block];
    }
    EACH(step, blocks) { /* the nearest first, which then rules out most others */
        const int block = step == 0 ? nearest : step == nearest ? 0 : step;
        const Gates *g = &gates[block];
        const float outside = sqrtf(squares[block]) - g->radius;
        float roots[LANES];
        if (outside > 0 && g->reach < cutoff_root * top * outside * outside) continue;
        EACH(j, LANES) {
            float a = u - g->centre[0][j];
            a -= pick(fabsf(a) > (float)PI, copysignf(turn, a), 0);
            const float b = v - g->centre[1][j], c = w - g->centre[2][j], first = g->whitening[0][j] * a;
            const float second = g->whitening[1][j] * a + g->whitening[2][j] * b;
            const float third = g->whitening[3][j] * a + g->whitening[4][j] * b + g->whitening[5][j] * c;
            roots[j] = g->peak[j] / (1 + first * first + second * second + third * third);
        }
        const float own = top_of(roots, LANES);
        top = at_least(own, top);
        if (own > cutoff_root * top)
            EACH(j, LANES) region[count] = (uint16_t)(block * LANES + j), share[count++] = roots[j];
    }
    EACH(j, count) {
        const float root = share[j] / top, density = root * root * root - cutoff;
        region[kept] = region[j], share[kept] = density, kept += density > 0;
    }
    EACH(j, kept) total += share[j];
    EACH(j, kept) share[j] /= total;
    return kept;
}

static void add_table(Model m, int region, float factor, float *mixed) {
    const Entry *entries = ARRAY(Entry, ENTRIES);
    const uint32_t end = ARRAY(uint32_t, STARTS)[region + 1];
    factor *= (float)m->label_unit;
    for (uint32_t i = ARRAY(uint32_t, STARTS)[region]; i < end; i++)
        mixed[entries[i].column] += factor * entries[i].label;
}

/* Equations 5 and 6: each pair's expected label and, if asked, the greedy list. With handsets, of transmit beams. */
static void region_scores(Model m, const User *u, float *scores, Listing *list) {
    const int pairs = m->posed ? m->tx : pairs_of(m), step = m->posed ? 1 : m->rx;
    const int width = m->stations ? m->width / m->stations : 0;
    const float *favour = ARRAY(float, FAVOUR);
    float claim[MAX_REGIONS], mixed[MAX_COLUMNS], fraction = 0, worth;
    uint16_t region[MAX_REGIONS];
    int anchor[MAX_CELLS];
    const int count = find_regions(m, u->at, region, claim);
    EACH(s, m->stations) anchor[s] = anchor_of(m, s, u->at, &fraction);
    memcpy(mixed, ARRAY(float, BACKGROUND), 4 * (size_t)(pairs + m->width));
    EACH(j, count) add_table(m, region[j], claim[j], mixed);
    EACH(place, pairs) {
        EACH(pair, pairs) scores[pair] = place && scores[pair] < 0 ? -1 : at_least(mixed[pair] * favour[pair], 1e-12f);
        EACH(s, m->stations) EACH(offset, width) EACH(side, 2) {
            const int pair = anchor[s] + offset + side * step;
            if (pair < 0 || pair >= pairs || scores[pair] < 0) continue;
            const float part = side ? fraction : 1 - fraction;
            scores[pair] += at_least(part * mixed[pairs + s * width + offset] * favour[pair], 0);
        }
        if (!list) return;
        const int best = take_best(scores, pairs, &worth), s = best * m->stations / pairs;
        if (!offer(list, best, worth)) return;
        EACH(j, count) { /* the listed pair settles a part of each region's claim */
            float label = 0;
            for (uint32_t i = ARRAY(uint32_t, STARTS)[region[j]]; i < ARRAY(uint32_t, STARTS)[region[j] + 1]; i++) {
                const Entry entry = ARRAY(Entry, ENTRIES)[i];
                const int offset = entry.column - pairs - s * width;
                const int off = offset >= 0 && offset < width ? best - anchor[s] - offset : -1;
                const float part = entry.column == best ? 1 : off == 0 ? 1 - fraction : off == step ? fraction : 0;
                label += part * entry.label;
            }
            const float settled = claim[j] * (float)m->served * at_most(label * (float)m->label_unit, 1);
            if (settled > 0.01f) claim[j] -= settled, add_table(m, region[j], -settled, mixed);
        }
    }
}

static int poses_of(const User *u, const Near *near) { return u->pose_deg ? 1 : near->sweeps; }

/* Equation 9: the neighbours' waves as amplitudes in each receive beam. Without a pose, theirs are tried in turn. */
static void hear(Model m, const User *u, Near *near, int pose) {
    if (near->pose == pose) return;
    const float *deg = u->pose_deg ? u->pose_deg : ARRAY(Waves, HEARD)[near->row[pose]].pose_deg;
    const int lanes = rounded_up(m->rx, 4);
    float c[3], s[3], way[3][BLOCK];
    int32_t cell[BLOCK];
    EACH(i, 3) c[i] = cosf(deg[i] * (float)(PI / 180)), s[i] = sinf(deg[i] * (float)(PI / 180));
    const float turn[3][3] = {{c[0] * c[1], c[0] * s[1] * s[2] - s[0] * c[2], c[0] * s[1] * c[2] + s[0] * s[2]},
                              {s[0] * c[1], s[0] * s[1] * s[2] + c[0] * c[2], s[0] * s[1] * c[2] - c[0] * s[2]},
                              {-s[1], c[1] * s[2], c[1] * c[2]}};
    near->pose = pose;
    EACH(j, near->sweeps) {
        const Waves *waves = &ARRAY(Waves, HEARD)[near->row[j]];
        memcpy(way, waves->towards, sizeof way);
        EACH(wave, m->masts ? WAVES : 0) {
            const double *mast = ARRAY(double, MASTS) + 3 * (waves->tx[wave] * m->masts / m->tx);
            EACH(i, 3) way[i][wave * DRAWS + DRAWS - 1] = (float)(mast[i] - u->at[i]);
        }
        EACH(d, BLOCK) { /* each half of the sphere, seen as an octahedron from above, is a square */
            const float x = turn[0][0] * way[0][d] + turn[1][0] * way[1][d] + turn[2][0] * way[2][d];
            const float y = turn[0][1] * way[0][d] + turn[1][1] * way[1][d] + turn[2][1] * way[2][d];
            const float z = turn[0][2] * way[0][d] + turn[1][2] * way[1][d] + turn[2][2] * way[2][d];
            const float scale = SIDE / 2 / (fabsf(x) + fabsf(y) + fabsf(z) + 1e-20f);
            const int32_t row = (int32_t)clamped(SIDE / 2 + (x + y) * scale, 0, SIDE - 1);
            cell[d] = ((z < 0) * SIDE + row) * SIDE + (int32_t)clamped(SIDE / 2 + (x - y) * scale, 0, SIDE - 1);
        }
        EACH(wave, WAVES) for (int r = 0; r < lanes; r += 4) {
            float sum[4] = {0};
            for (int d = wave * DRAWS; d < (wave + 1) * DRAWS; d++)
                add_four(sum, ARRAY(float, ANTENNA) + cell[d] * lanes + r, waves->strength[d]);
            memcpy(near->heard + (j * WAVES + wave) * lanes + r, sum, sizeof sum);
        }
    }
}

/* What four pairs add to a listed one that gives `served`. A trace is left, which orders the end of a long list. */
static inline void add_unserved(float *to, const float *labels, float served, float weight) {
    float left[4];
    EACH(i, 4) left[i] = at_least(labels[i] - 0.8f * served, 1e-3f * labels[i]);
    add_four(to, left, weight);
}

/* Equation 10, given the pairs that are listed already, and the regions' scores of the transmit beams. */
static void handset_scores(Model m, const User *u, Near *near, const float *of_tx, const int *listed, int count,
                           float *scores) {
    const int lanes = rounded_up(m->rx, 4), poses = poses_of(u, near);
    const float regions_share = 0.3f, unheard = 0.02f, best_tx = of_tx[largest(of_tx, m->tx)];
    float sums[2 * MAX_PAIRS]; /* a row of `lanes` for each transmit beam */
    memset(scores, 0, 4 * (size_t)(pairs_of(m) + 4));
    EACH(pose, poses) {
        float overall[MAX_RX] = {0}, served = 0;
        hear(m, u, near, pose);
        memset(sums, 0, 4 * (size_t)(m->tx * lanes));
        EACH(j, near->sweeps) {
            const float *own = near->heard + j * WAVES * lanes, weight = near->weight[j] / top_of(own, WAVES * lanes);
            const uint16_t *tx = ARRAY(Waves, HEARD)[near->row[j]].tx;
            float settled = 0;
            EACH(i, count) EACH(wave, WAVES)
                if (tx[wave] == listed[i] / m->rx) settled = at_least(own[wave * lanes + listed[i] % m->rx], settled);
            for (int r = 0; r < lanes; r += 4) {
                float most[4] = {0};
                EACH(wave, WAVES) {
                    const float *four = own + wave * lanes + r;
                    EACH(i, 4) most[i] = at_least(four[i], most[i]);
                    add_four(sums + tx[wave] * lanes + r, four, weight);
                    add_unserved(scores + tx[wave] * m->rx + r, four, settled, (1 - regions_share) * weight);
                }
                add_four(overall + r, most, weight);
            }
        }
        const float factor = unheard / top_of(overall, lanes);
        EACH(tx, m->tx) { /* one more case: the regions' transmit beams, with the neighbours' receive beams for each */
            float *row = sums + tx * lanes;
            for (int r = 0; r < lanes; r += 4) add_four(row + r, overall + r, factor);
            const float scale = sqrtf(of_tx[tx] / best_tx) / top_of(row, lanes);
            for (int r = 0; r < lanes; r += 4) add_four(row + r, row + r, scale - 1);
        }
        EACH(i, count) served = at_least(sums[listed[i] / m->rx * lanes + listed[i] % m->rx], served);
        EACH(tx, m->tx) for (int r = 0; r < lanes; r += 4)
            add_unserved(scores + tx * m->rx + r, sums + tx * lanes + r, served, regions_share);
    }
}

static void make_list(Model m, const User *u, int k, int *pairs, double *worth, double threshold, Listing *list) {
    enum { GREEDY = 12 }; /* by then few cases are left, and the rest goes by one ranking */
    const Listing empty = {u, k, 0, pairs, worth, INFINITY, threshold};
    float scores[MAX_PAIRS + LANES], of_tx[MAX_PAIRS / 2], own;
    int listed[GREEDY];
    Near near;
    *list = empty;
    if (m->rank) { paper_list(m, u, list); return; }
    if (!m->posed) { region_scores(m, u, scores, list); return; }
    region_scores(m, u, of_tx, NULL);
    find_neighbours(m, u, &near);
    EACH(place, pairs_of(m)) {
        if (place < GREEDY) {
            handset_scores(m, u, &near, of_tx, listed, place, scores);
            EACH(pair, pairs_of(m)) scores[pair] = at_least(scores[pair], 0);
            EACH(i, place) scores[listed[i]] = -1;
        }
        const int best = take_best(scores, pairs_of(m), &own);
        if (place < GREEDY) listed[place] = best;
        if (!offer(list, best, own / (float)poses_of(u, &near))) return;
    }
}

/* Each pair's chance before any reading. */
static void find_prior(Model m, const User *u, Near *near, float *prior) {
    float of_tx[MAX_PAIRS / 2];
    region_scores(m, u, m->posed ? of_tx : prior, NULL);
    if (m->posed) handset_scores(m, u, near, of_tx, NULL, 0, prior);
    to_chances(prior, pairs_of(m), (float)m->temper, (float)m->spread);
}

/* ---- 5. Cases. ---- */

static const float LOST = 0.02f;    /* the chance that a position is wrong */
static const float BLOCKED = 0.15f; /* and that the strongest wave is blocked, */
static const float KEPT = 0.01f;    /* which leaves this share of its power */

/* expected is what each asked pair reads, signal the share of that which is not the floor, and top_signal the same for
 * the strongest pair. weigh fills in the last line. */
typedef struct {
    int first; /* its place among the cases of `Near` */
    int32_t pair[VOTING][BLOCK];
    float prior[BLOCK], is_clear[BLOCK], level_db[VOTING][BLOCK], top_signal[BLOCK];
    float expected[MAX_READINGS + 1][BLOCK], signal[MAX_READINGS + 1][BLOCK], is_logged[MAX_READINGS + 1][BLOCK];
    float weight[BLOCK], floor_db[BLOCK], gain_db[BLOCK], peak_db[BLOCK];
} Cases;

/* On a road: the direction that the azimuth alone suggests [beams]. */
static float on_fan(Model m, const User *u) {
    const double azimuth = remainder(atan2(u->at[1] - m->line[1], u->at[0] - m->line[0]) - m->line[2], 2 * PI);
    return (float)(m->line[3] * azimuth + m->line[4]);
}

/* Equation 11: a lone wave from each direction, as strong as the near sweeps are. */
static void add_directions(Model m, const User *u, Near *near) {
    const float *directions = ARRAY(float, DIRECTIONS), share = (float)m->pattern_share;
    float *bell = near->weight + near->count, offset = 0, sharp = 0, spread = 0, inliers = 0, total = 0;
    near->pattern_db = -(float)m->pattern_db;
    EACH(j, m->neighbours) {
        const Site *site = &ARRAY(Site, SITES)[near->row[j]];
        const float own = near->weight[j] * site->inlier * near->weight[j] / site->weight;
        offset += own * site->residual, sharp += own, near->pattern_db += near->weight[j] * site->signal_db;
    }
    EACH(j, m->neighbours) {
        const Site *site = &ARRAY(Site, SITES)[near->row[j]];
        spread += near->weight[j] * site->inlier * fabsf(site->residual - offset / sharp);
        inliers += near->weight[j] * site->inlier, near->weight[j] *= 1 - share;
    }
    const float aim = clamped(on_fan(m, u) + offset / sharp, directions[0], directions[m->directions - 1]);
    EACH(d, m->directions) { /* Student's t: a GPS fix can be far off */
        const float off = (directions[d] - aim) / (spread / inliers + 0.5f), base = 1 + off * off / 2;
        total += bell[d] = 1 / (base * sqrtf(base));
    }
    EACH(d, m->directions) {
        bell[d] = share * (bell[d] / total + LOST / (float)m->directions);
        near->row[near->count++] = m->sites + d;
    }
}

/* The neighbours, and then the nearest again as blocked, or a road's directions. */
static void find_cases(Model m, const User *u, Near *near) {
    float total = 0;
    find_neighbours(m, u, near);
    if (m->posed) return;
    EACH(j, m->blocked) total += near->weight[j];
    EACH(j, m->blocked) {
        near->row[near->count] = m->sites + near->row[j];
        near->weight[near->count++] = BLOCKED * near->weight[j] / total;
    }
    EACH(j, m->blocked ? m->neighbours : 0) near->weight[j] *= 1 - BLOCKED;
    if (m->directions) add_directions(m, u, near);
}

static void read_rows(Model m, const User *u, const Near *near, int asked, Cases *c) {
    float gain[BLOCK], scale[BLOCK];
    uint32_t strongest[VOTING][BLOCK];
    EACH(j, BLOCK) {
        const int place = c->first + j, index = place < near->count ? near->row[place] : 0;
        const Row *row = &ARRAY(Row, ROWS)[index];
        const uint8_t *levels = ARRAY(uint8_t, LEVELS) + (size_t)index * (size_t)pairs_of(m);
        c->prior[j] = place < near->count ? near->weight[place] : 0;
        c->is_clear[j] = place < near->sweeps || m->directions, c->top_signal[j] = row->signal;
        c->peak_db[j] = row->top_db;
        gain[j] = near->gain_db - near->floor_db + (place < near->sweeps ? 0 : near->pattern_db);
        for (int i = 0; i < VOTING; i += 4) {
            strongest[i][j] = row->strongest[i], strongest[i + 1][j] = row->strongest[i + 1];
            strongest[i + 2][j] = row->strongest[i + 2], strongest[i + 3][j] = row->strongest[i + 3];
        }
        EACH(i, asked) {
            c->expected[i][j] = row->top_db - row->step_db * levels[u->pair[i]];
            c->is_logged[i][j] = levels[u->pair[i]] != UNLOGGED;
        }
    }
    EACH(i, asked) {
        const float floor_db = ARRAY(float, FLOOR)[u->pair[i]];
        EACH(j, BLOCK) c->signal[i][j] = floored(1 - linear(floor_db - c->expected[i][j]), 0);
    }
    EACH(j, BLOCK) scale[j] = 1.f / 256;
    if (m->directions) { /* a stronger signal rises further out of the floor */
        const float floor_db = near->floor_db;
        EACH(j, BLOCK) {
            gain[j] = linear(gain[j]);
            const float total = 1 + c->top_signal[j] * (gain[j] - 1);
            c->peak_db[j] += floor_db + in_db(total), c->top_signal[j] *= gain[j] / total, scale[j] *= gain[j] / total;
        }
        EACH(i, asked) EACH(j, BLOCK) {
            const float total = 1 + c->signal[i][j] * (gain[j] - 1);
            c->expected[i][j] += floor_db + in_db(total), c->signal[i][j] *= gain[j] / total;
        }
    }
    EACH(i, VOTING) EACH(j, BLOCK) {
        c->pair[i][j] = (int32_t)(strongest[i][j] % 65536);
        c->level_db[i][j] = c->peak_db[j] - scale[j] * (float)(int32_t)(strongest[i][j] >> 16);
    }
}

/* Equation 16. One wave's powers are a row times a column, and those through the strongest pair are taken out. */
static void block_strongest(float *power, int lanes) {
    const int best = largest(power, WAVES * lanes);
    float profile[MAX_RX];
    EACH(r, lanes) profile[r] = power[best / lanes * lanes + r] / (power[best] + 1e-30f);
    for (float *row = power; row < power + WAVES * lanes; row += lanes) {
        const float own = row[best % lanes];
        for (int r = 0; r < lanes; r += 4) {
            float taken[4];
            EACH(i, 4) taken[i] = at_most(own * profile[r + i], row[r + i]);
            add_four(row + r, taken, KEPT - 1);
        }
    }
}

static void render_waves(Model m, const User *u, const Near *near, int asked, int is_blocked, Cases *c) {
    const int lanes = rounded_up(m->rx, 4);
    const float share = !u->pose_deg ? 1 / (float)near->sweeps : is_blocked ? BLOCKED : 1 - BLOCKED;
    float power[WAVES * MAX_RX], noise[BLOCK], keys[WAVES * MAX_RX][MAX_HANDSETS];
    memset(keys, 0, (size_t)(WAVES * lanes) * sizeof keys[0]);
    memset(c->pair, 0, sizeof c->pair), memset(c->level_db, 0, sizeof c->level_db);
    EACH(j, BLOCK) {
        c->prior[j] = c->peak_db[j] = 0, c->is_clear[j] = !is_blocked, noise[j] = 1;
        EACH(i, asked) c->expected[i][j] = 0, c->is_logged[i][j] = 1;
    }
    EACH(j, near->sweeps) {
        const Waves *waves = &ARRAY(Waves, HEARD)[near->row[j]];
        const float *own = near->heard + j * WAVES * lanes;
        c->prior[j] = share * near->weight[j], c->peak_db[j] = waves->peak_db, noise[j] = waves->noise;
        for (int r = 0; r < WAVES * lanes; r += 4) EACH(i, 4) power[r + i] = own[r + i] * own[r + i];
        if (is_blocked) block_strongest(power, lanes);
        EACH(i, asked) { /* a transmit beam that was not kept hears the strongest wave, through a side lobe */
            const int tx = u->pair[i] / m->rx, r = u->pair[i] % m->rx;
            c->expected[i][j] = waves->side_lobe * power[r];
            for (int wave = WAVES - 1; wave >= 0; wave--) /* with few transmit beams, the last waves are empty */
                if (waves->tx[wave] == tx) c->expected[i][j] = power[wave * lanes + r];
        }
        EACH(place, WAVES * lanes) keys[place][j] = power[place];
    }
    EACH(place, WAVES * lanes) { /* an insertion sort of all cases at once; a power's lowest bits hold its place */
        float key[MAX_HANDSETS];
        EACH(j, MAX_HANDSETS) key[j] = float_of((bits_of(keys[place][j] + 1e-20f) & ~255u) | (uint32_t)place);
        EACH(i, VOTING) EACH(j, MAX_HANDSETS) {
            const float held = c->level_db[i][j], lower = at_most(key[j], held);
            c->level_db[i][j] = float_of(bits_of(key[j]) ^ bits_of(held) ^ bits_of(lower)), key[j] = lower;
        }
    }
    EACH(j, near->sweeps) EACH(i, VOTING) {
        const int place = (int)(bits_of(c->level_db[i][j]) & 255), wave = place / lanes, r = place - wave * lanes;
        if (wave < WAVES && r < m->rx) c->pair[i][j] = ARRAY(Waves, HEARD)[near->row[j]].tx[wave] * m->rx + r;
    }
    EACH(j, BLOCK) c->top_signal[j] = c->level_db[0][j] / (c->level_db[0][j] + noise[j]);
    EACH(i, VOTING) EACH(j, BLOCK) {
        const float own = c->level_db[i][j];
        c->level_db[i][j] = pick(own > 2e-20f, in_db(own + noise[j]) + c->peak_db[j], ABSENT_DB);
    }
    EACH(i, asked) EACH(j, BLOCK) {
        c->signal[i][j] = c->expected[i][j] / (c->expected[i][j] + noise[j]);
        c->expected[i][j] = in_db(c->expected[i][j] + noise[j]) + c->peak_db[j];
    }
}

/* Fills in one block of cases, with what the user's first `asked` pairs read in each; 0 after the last block.
 * Without a pose, a weak reading says more about that than about a blocker. */
static int fill_cases(Model m, const User *u, Near *near, int asked, int block, Cases *c) {
    if (!m->posed) {
        if ((c->first = block * BLOCK) >= near->count) return 0;
        read_rows(m, u, near, asked, c);
        return 1;
    }
    if (block >= (u->pose_deg ? 2 : poses_of(u, near))) return 0;
    c->first = 0;
    hear(m, u, near, u->pose_deg ? 0 : block);
    render_waves(m, u, near, asked, u->pose_deg && block, c);
    return 1;
}

/* ---- 6. The readings weigh the cases, and those vote. ---- */

static const float HEADROOM = 50; /* weights are 2 to this times too large, so that poor matches stay apart */

/* Equation 12: the floor and the gain that fit each case best, by reweighted Gauss-Newton steps, and its weight then.
 * The unit is the scatter of a reading, whose t-distribution has 4 degrees of freedom. */
static void weigh(Model m, const User *u, Cases *c) {
    const float unit = (float)m->reading_db, trust = u->trust, reach = 40 / unit;
    const float stiff_floor = (float)(unit * unit / (m->gain_db * m->gain_db));
    const float stiff_gain = (float)(unit * unit / (m->level_db * m->level_db));
    float start[MAX_READINGS][BLOCK], miss[MAX_READINGS][BLOCK];
    float slope[MAX_READINGS][BLOCK], signal[MAX_READINGS][BLOCK];
    float mean[BLOCK] = {0}, floor[BLOCK] = {0}, gain[BLOCK] = {0}, factor[BLOCK], cost[BLOCK];
    float aa[BLOCK], ab[BLOCK], bb[BLOCK], a[BLOCK], b[BLOCK]; /* the normal equations */
    EACH(i, u->count) {
        const float level_db = u->level_db[i], part = i < u->exact ? 1 / (float)u->exact : 0;
        EACH(j, BLOCK) {
            miss[i][j] = start[i][j] = (level_db - c->expected[i][j]) * (1 / unit);
            slope[i][j] = signal[i][j] = pick(c->is_logged[i][j] > 0, c->signal[i][j], 1);
            mean[j] += part * c->is_logged[i][j] * start[i][j];
        }
    }
    EACH(step, m->directions ? 3 : 2) { /* only on a road do floor and gain differ much */
        EACH(j, BLOCK) { /* at first, either offset may be the mean miss */
            aa[j] = 2 * stiff_floor / (1 + stiff_floor * (floor[j] + mean[j]) * (floor[j] + mean[j])), ab[j] = 0;
            bb[j] = 2 * stiff_gain / (1 + stiff_gain * (gain[j] + mean[j]) * (gain[j] + mean[j])), mean[j] = 0;
            a[j] = -aa[j] * floor[j], b[j] = -bb[j] * gain[j];
        }
        EACH(i, step ? u->count : u->exact) {
            const float highest = i < u->exact ? INFINITY : 0, base = step ? 4 : 5, tail = step ? 1 : 0;
            EACH(j, BLOCK) {
                const float off = miss[i][j], own = slope[i][j];
                const float pull = pick(off < highest, 5 * trust * c->is_logged[i][j] / (base + tail * off * off), 0);
                aa[j] += pull, ab[j] += pull * own, bb[j] += pull * own * own;
                a[j] += pull * off, b[j] += pull * off * own;
            }
        }
        EACH(j, BLOCK) {
            const float inverse = 1 / at_least(aa[j] * bb[j] - ab[j] * ab[j], 1e-5f * aa[j] * bb[j]);
            floor[j] += (bb[j] * a[j] - ab[j] * b[j]) * inverse;
            gain[j] = clamped(gain[j] + (aa[j] * b[j] - ab[j] * a[j]) * inverse, -reach, reach);
            factor[j] = linear(gain[j] * unit);
        }
        EACH(i, u->count) EACH(j, BLOCK) {
            const float total = 1 - signal[i][j] + signal[i][j] * factor[j];
            slope[i][j] = signal[i][j] * factor[j] / total;
            miss[i][j] = start[i][j] - floor[j] - in_db(total) * (1 / unit);
        }
    }
    EACH(j, BLOCK) cost[j] = log_2((1 + stiff_floor * floor[j] * floor[j]) * (1 + stiff_gain * gain[j] * gain[j]));
    EACH(i, u->count) { /* anything below its bound suits a pair that a log or a report left out */
        const int is_exact = i < u->exact;
        EACH(j, BLOCK) {
            const float logged = pick(is_exact, miss[i][j], -floored(1 - miss[i][j], 0));
            const float off = pick(c->is_logged[i][j] > 0, logged, pick(is_exact, floored(miss[i][j] + 1, 1), 0));
            cost[j] += 2.5f * trust * log_2(1 + off * off / 4);
        }
    }
    EACH(j, BLOCK) {
        c->weight[j] = c->prior[j] * two_to(HEADROOM - cost[j]);
        c->floor_db[j] = floor[j] * unit, c->gain_db[j] = (floor[j] + gain[j]) * unit;
        c->peak_db[j] = c->floor_db[j] + in_db(1 - c->top_signal[j] + c->top_signal[j] * factor[j]);
    }
}

static float softness_of(Model m) { return 1.442695f / (0.45f * (float)m->reading_db); } /* in octaves for a dB */

static void cast(const Cases *c, float soft[VOTING][BLOCK], const float *weight, float *votes) {
    EACH(j, BLOCK) for (int i = 0; i < VOTING && weight[j] > 0; i += 4) {
        votes[c->pair[i][j]] += soft[i][j] * weight[j], votes[c->pair[i + 1][j]] += soft[i + 1][j] * weight[j];
        votes[c->pair[i + 2][j]] += soft[i + 2][j] * weight[j], votes[c->pair[i + 3][j]] += soft[i + 3][j] * weight[j];
    }
}

/* Equations 13 and 17. Each case shares its weight among its strongest pairs and the best of the first `serving`
 * readings. With a margin, a vote is worth what its pair gains. It returns the weight of losing over loss_db,
 * unless that is below 0. */
static float vote(Model m, const User *u, const Cases *c, int serving, float margin_db, float loss_db, float *votes) {
    const float per_db = softness_of(m), wild_db = 12 * (float)m->reading_db;
    float level[VOTING][BLOCK], soft[VOTING][BLOCK], best[BLOCK], top[BLOCK], total[BLOCK], own[BLOCK], doubt = 0;
    EACH(j, BLOCK) best[j] = top[j] = ABSENT_DB;
    EACH(i, VOTING) EACH(j, BLOCK) level[i][j] = c->level_db[i][j] + c->peak_db[j];
    EACH(i, serving) {
        const float read = u->level_db[i];
        EACH(j, BLOCK) {
            const float believed = pick(read <= level[0][j] + wild_db, read, c->expected[i][j] + c->peak_db[j]);
            best[j] = at_least(believed, best[j]);
        }
    }
    EACH(probe, serving) {
        const int32_t pair = u->pair[probe];
        EACH(i, VOTING) EACH(j, BLOCK) level[i][j] = pick(c->pair[i][j] == pair, ABSENT_DB, level[i][j]);
    }
    EACH(i, VOTING) EACH(j, BLOCK) top[j] = at_least(level[i][j], top[j]);
    EACH(j, loss_db >= 0 ? BLOCK : 0) doubt += c->weight[j] / (1 + two_to((best[j] + loss_db - top[j]) * per_db));
    EACH(j, BLOCK) {
        best[j] -= margin_db, top[j] = at_least(best[j], top[j]);
        total[j] = own[j] = about_two_to((best[j] - top[j]) * per_db);
    }
    EACH(i, VOTING) EACH(j, BLOCK) total[j] += soft[i][j] = about_two_to((level[i][j] - top[j]) * per_db);
    EACH(j, BLOCK) total[j] = c->weight[j] / total[j];
    if (margin_db > 0) EACH(i, VOTING) EACH(j, BLOCK) soft[i][j] *= clamped((level[i][j] - best[j]) * (1.f / 25), 0, 1);
    else if (serving) EACH(j, BLOCK) votes[u->pair[0]] += own[j] * total[j];
    cast(c, soft, total, votes);
    return doubt;
}

/* The votes before any reading, of the cases that are not blocked. It returns their weight. */
static float vote_unread(Model m, const Cases *c, float *votes) {
    const float per_db = softness_of(m);
    float soft[VOTING][BLOCK], total[BLOCK] = {0}, sum = 0;
    EACH(j, BLOCK) sum += c->prior[j] * c->is_clear[j];
    if (!(sum > 0)) return 0;
    EACH(i, VOTING) EACH(j, BLOCK)
        total[j] += soft[i][j] = about_two_to((c->level_db[i][j] - c->level_db[0][j]) * per_db);
    EACH(j, BLOCK) total[j] = c->prior[j] * c->is_clear[j] / total[j];
    cast(c, soft, total, votes);
    return sum;
}

/* ---- 7. Searches. ---- */

static const float SLACK = 0.003f; /* about one sweep's vote */

/* Equation 14: the regions' prior, moved as the readings moved the votes. */
static void find_worth(Model m, const User *u, int serving, float margin_db, float *worth) {
    const int count = rounded_up(pairs_of(m), LANES);
    const float pull = (float)m->prior_pull, unseen = (float)m->unseen;
    float prior[MAX_PAIRS + LANES], unread[MAX_PAIRS], read_total = 0, unread_total = 0;
    Near near;
    Cases cases;
    find_cases(m, u, &near);
    find_prior(m, u, &near, prior);
    memset(worth, 0, 4 * (size_t)count), memset(unread, 0, 4 * (size_t)count);
    for (int block = 0; fill_cases(m, u, &near, u->count, block, &cases); block++) {
        unread_total += vote_unread(m, &cases, unread);
        weigh(m, u, &cases);
        vote(m, u, &cases, serving, margin_db, -1, worth);
        EACH(j, BLOCK) read_total += cases.weight[j];
    }
    for (int first = 0; first < count; first += LANES) EACH(j, LANES) {
        const float chance = prior[first + j], before = 1 / (unread[first + j] * (1 / unread_total) + SLACK);
        const float moved = worth[first + j] * (1 / read_total) * two_to(pull * log_2((chance + SLACK) * before));
        worth[first + j] = floored(moved + unseen * chance * SLACK * before, 0);
    }
}

static void best_of(float *worth, int count, int k, int *pairs) {
    float own;
    EACH(place, k) pairs[place] = take_best(worth, count, &own);
}

static void search(Model m, const User *u, int k, int *pairs) {
    float worth[MAX_PAIRS];
    find_worth(m, u, u->count, m->directions ? 0 : 3, worth); /* on a road, all that matters is which beam wins */
    EACH(pair, pairs_of(m)) if (u->is_probed[pair]) worth[pair] = -1;
    best_of(worth, pairs_of(m), k, pairs);
}

int propabs_next_beams(const propabs_model *m, const float position[3], const float *orientation_deg, const int *probed,
                       const float *power_db, int num_probed, int k, int *pairs) {
    User u;
    Listing list;
    if (!take_user(m, position, orientation_deg, probed, power_db, num_probed, &u) || !pairs ||
        !within(k, 1, pairs_of(m) - num_probed))
        return PROPABS_BAD_ARGUMENT;
    if (num_probed && m->reads) search(m, &u, k, pairs);
    else make_list(m, &u, k, pairs, NULL, 0, &list);
    return PROPABS_OK;
}

int propabs_list(const propabs_model *m, const float position[3], const float *orientation_deg, int k, int *pairs,
                 double *worth) {
    User u;
    Listing list;
    if (!take_user(m, position, orientation_deg, NULL, NULL, 0, &u) || !pairs || !within(k, 1, pairs_of(m)))
        return PROPABS_BAD_ARGUMENT;
    make_list(m, &u, k, pairs, worth, 0, &list);
    return PROPABS_OK;
}

int propabs_guaranteed_list(const propabs_model *m, const float position[3], const float *orientation_deg, int *pairs,
                            int *count) {
    User u;
    Listing list;
    if (!take_user(m, position, orientation_deg, NULL, NULL, 0, &u) || !pairs || !count) return PROPABS_BAD_ARGUMENT;
    if (!(m->list_risk > 0)) return PROPABS_NOT_IN_MODEL;
    make_list(m, &u, pairs_of(m), pairs, NULL, m->list_threshold, &list);
    *count = list.count;
    return PROPABS_OK;
}

int propabs_chances(const propabs_model *m, const float position[3], const float *orientation_deg, const int *probed,
                    const float *power_db, int num_probed, double *chances) {
    float own[MAX_PAIRS + LANES];
    User u;
    if (!take_user(m, position, orientation_deg, probed, power_db, num_probed, &u) || !chances)
        return PROPABS_BAD_ARGUMENT;
    if (m->rank) { paper_chances(m, &u, chances); return PROPABS_OK; }
    if (num_probed && m->reads) {
        find_worth(m, &u, u.count, 0, own);
        to_chances(own, pairs_of(m), (float)m->vote_temper, (float)m->vote_spread);
    } else {
        Near near;
        if (m->posed) find_neighbours(m, &u, &near);
        find_prior(m, &u, &near, own);
    }
    EACH(pair, pairs_of(m)) chances[pair] = own[pair];
    return PROPABS_OK;
}

static void doubt_readings(Model m, const User *u, propabs_verdict *verdict) {
    float votes[MAX_PAIRS], before = 0, after = 0, lost = 0;
    Near near;
    Cases cases;
    memset(votes, 0, 4 * (size_t)pairs_of(m));
    find_cases(m, u, &near);
    for (int block = 0; fill_cases(m, u, &near, u->count, block, &cases); block++) {
        weigh(m, u, &cases);
        lost += vote(m, u, &cases, u->count, 0, (float)m->search_loss_db, votes);
        EACH(j, BLOCK) before += cases.prior[j], after += cases.weight[j];
    }
    const double surprise = (HEADROOM * log(2.0) - log(after / before)) / (u->trust * (float)u->count);
    verdict->unexplained = !(surprise <= m->unexplained);
    verdict->doubt = verdict->unexplained || !(lost / after <= 0.5f) ? INFINITY : lost / after;
}

int propabs_assess(const propabs_model *m, const float position[3], const float *orientation_deg, const int *probed,
                   const float *power_db, int num_probed, propabs_verdict *verdict) {
    User u;
    Listing list;
    int next;
    if (!take_user(m, position, orientation_deg, probed, power_db, num_probed, &u) || !verdict)
        return PROPABS_BAD_ARGUMENT;
    verdict->unexplained = 0, verdict->doubt = num_probed ? 0 : INFINITY;
    if (num_probed && m->reads) doubt_readings(m, &u, verdict);
    else if (num_probed && num_probed < pairs_of(m)) { /* the worth of the list's next pair */
        make_list(m, &u, 1, &next, NULL, 0, &list);
        verdict->doubt = list.least;
    }
    verdict->may_stop = num_probed == pairs_of(m) || (m->search_risk > 0 && verdict->doubt < m->search_threshold);
    return PROPABS_OK;
}

/* ---- 8. Power: a weighted quantile over the cases. ---- */

typedef struct { int count; float db[MAX_CASES], weight[MAX_CASES], total; } Spread; /* sorted by db */

static void add_to_spread(Spread *s, float db, float weight) {
    if (!(weight > 0) || s->count == MAX_CASES) return;
    int i = s->count++;
    for (; i && s->db[i - 1] > db; i--) s->db[i] = s->db[i - 1], s->weight[i] = s->weight[i - 1];
    s->db[i] = db, s->weight[i] = weight, s->total += weight;
}

/* Each case stands at the middle of its weight. */
static float quantile_of(const Spread *s, float quantile) {
    float left = quantile * s->total - (s->count ? s->weight[0] / 2 : 0);
    EACH(i, s->count - 1) {
        const float step = (s->weight[i] + s->weight[i + 1]) / 2;
        if (left < step) return s->db[i] + (s->db[i + 1] - s->db[i]) * at_least(left / step, 0);
        left -= step;
    }
    return s->count ? s->db[s->count - 1] : ABSENT_DB;
}

/* A search needs many cases, and a power the few nearest. A neighbour's line of sight may fall on another pair than
 * the user's. Where that is not known, a case counts the more, the likelier the regions find its best pair. */
static void spread_unread(Model m, const User *u, Near *near, Spread *spread) {
    const float sharpness = m->directions ? 2 : 3, pull = m->has_direct ? 0 : (float)m->prior_pull / 2;
    float prior[MAX_PAIRS + LANES], unread[MAX_PAIRS], total = 0, sharp = 0, fraction;
    const int is_direct = m->has_direct && anchor_of(m, 0, u->at, &fraction) == u->pair[0];
    Cases c;
    find_prior(m, u, near, prior);
    memset(unread, 0, 4 * (size_t)pairs_of(m));
    for (int block = 0; fill_cases(m, u, near, 0, block, &c); block++) {
        total += vote_unread(m, &c, unread);
        EACH(j, BLOCK) if (c.first + j < near->sweeps) sharp += powf(c.prior[j] * c.is_clear[j], sharpness);
    }
    for (int block = 0; fill_cases(m, u, near, 1, block, &c); block++) EACH(j, BLOCK) {
        const float own = c.prior[j] * c.is_clear[j];
        const float say = (prior[c.pair[0][j]] + SLACK) / (unread[c.pair[0][j]] / total + SLACK);
        const float weight = c.first + j < near->sweeps ? powf(own, sharpness) / sharp : own * 128 / (float)m->sites;
        if (is_direct && c.first + j < near->sweeps)
            c.expected[0][j] = at_least(ARRAY(Site, SITES)[near->row[c.first + j]].signal_db, c.expected[0][j]);
        add_to_spread(spread, c.expected[0][j], weight * powf(say, pull));
    }
}

static void spread_read(Model m, const User *u, Near *near, Spread *spread) {
    Cases c;
    for (int block = 0; fill_cases(m, u, near, u->count + 1, block, &c); block++) {
        weigh(m, u, &c);
        EACH(j, BLOCK) {
            const float rise = 1 + c.signal[u->count][j] * (linear(c.gain_db[j] - c.floor_db[j]) - 1);
            add_to_spread(spread, c.expected[u->count][j] + c.floor_db[j] + in_db(rise), c.weight[j]);
        }
    }
}

int propabs_predict_power(const propabs_model *m, const float position[3], const float *orientation_deg,
                          const int *probed, const float *power_db, int num_probed, int pair, double quantile,
                          float *predicted_db) {
    User u;
    Near near;
    Spread spread;
    if (!take_user(m, position, orientation_deg, probed, power_db, num_probed, &u) || !predicted_db ||
        !within(pair, 0, pairs_of(m) - 1) || !(quantile > 0 && quantile < 1))
        return PROPABS_BAD_ARGUMENT;
    if (!m->reads) return PROPABS_NOT_IN_MODEL;
    EACH(i, num_probed) if (probed[i] == pair && power_db[i] > -INFINITY) {
        *predicted_db = power_db[i];
        return PROPABS_OK;
    }
    u.pair[u.count] = pair, spread.count = 0, spread.total = 0;
    find_cases(m, &u, &near);
    (num_probed ? spread_read : spread_unread)(m, &u, &near, &spread);
    /* A user scatters even about a sweep that it truly resembles. Tukey's formula gives the normal quantile. */
    const double normal = 4.91 * (pow(quantile, 0.14) - pow(1 - quantile, 0.14)), median = quantile_of(&spread, 0.5f);
    const double reach = hypot(quantile_of(&spread, (float)quantile) - median, normal * m->reading_db / 2);
    *predicted_db = (float)(median + m->widening * copysign(reach, normal));
    return PROPABS_OK;
}

/* ---- 9. Tracking. A tracker holds the pairs that it probed last, the latest and strongest first. ---- */

enum { REMEMBERED = sizeof((propabs_tracker *)0)->pair / 4, STEPS = sizeof((propabs_tracker *)0)->best_db / 4 };

static int tracker_fits(Model m, const propabs_tracker *t) {
    if (!t || !within(t->count, 0, REMEMBERED) || !within(t->steps, t->count > 0, STEPS)) return 0;
    EACH(i, t->count) if (!within(t->pair[i], 0, pairs_of(m) - 1) || !within(t->age[i], 0, 1000)) return 0;
    return !t->count || t->model == m->checksum;
}

/* How many of the last steps in a row have read far less than the one before them. */
static int broken_steps(Model m, const propabs_tracker *t) {
    float since = ABSENT_DB;
    int broken = 0;
    for (int count = 1; count < t->steps; count++) {
        since = at_least(t->best_db[count - 1], since);
        if (since < t->best_db[count] - clamped(12 * (float)m->reading_db, 5, 10)) broken = count;
    }
    return broken;
}

/* On a road, the belief about the direction moves as the near drives' did, so a steady GPS error drops out. */
static void follow_road(Model m, const propabs_tracker *t, const User *u, Near *near) {
    const float *directions = ARRAY(float, DIRECTIONS), lost = broken_steps(m, t) ? 0.5f : LOST;
    float *by_position = near->weight + near->sweeps, moved[MAX_DIRECTIONS] = {0}, bell[MAX_DIRECTIONS];
    float both = 0, fan = 0, total = 1e-20f, spread = 0, mass = 0;
    EACH(j, near->sweeps) {
        const Site *site = &ARRAY(Site, SITES)[near->row[j]];
        const float weight = near->weight[j];
        if (isnan(site->step)) continue;
        both += weight * site->step * site->fan_step, fan += weight * site->fan_step * site->fan_step, total += weight;
    }
    const float ratio = (both / total + 0.01f) / (fan / total + 0.01f), move = ratio * (on_fan(m, u) - t->on_fan);
    EACH(j, near->sweeps) {
        const Site *site = &ARRAY(Site, SITES)[near->row[j]];
        if (!isnan(site->step)) spread += near->weight[j] / total * fabsf(site->step - ratio * site->fan_step);
    }
    spread = (total > 1e-20f ? spread + 0.1f : 1) * (float)(t->age[0] + 1);
    EACH(from, m->directions) {
        if (!(t->belief[from] > 1e-5f)) continue;
        const float goal = clamped(directions[from] + move, directions[0], directions[m->directions - 1]);
        float sum = 0;
        EACH(d, m->directions) {
            const float off = (directions[d] - goal) / spread, base = 1 + off * off / 3;
            sum += bell[d] = 1 / (base * base);
        }
        EACH(d, m->directions) moved[d] += t->belief[from] / sum * bell[d];
    }
    EACH(d, m->directions) mass += by_position[d];
    EACH(d, m->directions) { /* now what each direction has gained */
        moved[d] = (1 - lost) * mass * moved[d] / by_position[d] + lost;
        by_position[d] *= moved[d];
    }
    EACH(j, near->sweeps) {
        const float place = clamped(ARRAY(Site, SITES)[near->row[j]].direction, 0, (float)(m->directions - 1));
        near->weight[j] *= moved[(int)place] + (moved[(int)ceilf(place)] - moved[(int)place]) * (place - floorf(place));
    }
    near->floor_db = t->floor_db, near->gain_db = t->gain_db;
}

static void worth_on_road(Model m, const propabs_tracker *t, const User *u, float *worth) {
    Near near;
    Cases cases;
    memset(worth, 0, 4 * (size_t)pairs_of(m));
    find_cases(m, u, &near);
    follow_road(m, t, u, &near);
    for (int block = 0; fill_cases(m, u, &near, 0, block, &cases); block++) vote_unread(m, &cases, worth);
    EACH(i, t->count) if (t->age[i] - t->age[0] < broken_steps(m, t)) worth[t->pair[i]] *= LOST;
}

/* Equation 18: the chance that a pair is the best; and what it may gain as a spare, should the serving one fall. */
static void worth_in_town(Model m, const propabs_tracker *t, User *u, float *worth) {
    const float spare_db = 6, stays = 0.2f, returns = 0.2f;
    float as_best[MAX_PAIRS];
    for (; u->count < t->count && u->count < MAX_READINGS && t->age[u->count] == t->age[0]; u->count++) {
        const int is_exact = t->level_db[u->count] > -INFINITY || !u->count;
        u->pair[u->count] = t->pair[u->count], u->exact += is_exact;
        u->level_db[u->count] = is_exact ? t->level_db[u->count] : u->level_db[u->count - 1];
    }
    u->trust = 0.35f * at_most(4 / (float)u->exact, 1); /* the user has moved since, and may have turned */
    find_worth(m, u, 0, 0, as_best);
    find_worth(m, u, 1, spare_db, worth);
    EACH(i, t->count) {
        const float age = (float)(t->age[i] + 1), above_db = t->peak_db[i] - t->level_db[0] + spare_db;
        worth[t->pair[i]] += i ? returns * clamped(above_db / 25, 0, 1) : stays / age;
    }
    EACH(pair, pairs_of(m)) worth[pair] += as_best[pair];
}

static void track(Model m, const propabs_tracker *t, User *u, int k, int *pairs) {
    float worth[MAX_PAIRS];
    if (m->directions) worth_on_road(m, t, u, worth); else worth_in_town(m, t, u, worth);
    EACH(pair, pairs_of(m)) worth[pair] = at_least(worth[pair], 0);
    best_of(worth, pairs_of(m), k, pairs);
}

int propabs_track_suggest(const propabs_model *m, const propabs_tracker *t, const float position[3],
                          const float *orientation_deg, int k, int *pairs) {
    User u;
    Listing list;
    if (!take_user(m, position, orientation_deg, NULL, NULL, 0, &u) || !tracker_fits(m, t) || !pairs ||
        !within(k, 1, pairs_of(m)))
        return PROPABS_BAD_ARGUMENT;
    if (t->count && m->reads) track(m, t, &u, k, pairs);
    else make_list(m, &u, k, pairs, NULL, 0, &list);
    return PROPABS_OK;
}

static void learn_road(Model m, propabs_tracker *t, const User *u) {
    float total = 0, of_directions = 0, floor_db = 0, gain_db = 0;
    Near near;
    Cases c;
    find_cases(m, u, &near);
    if (t->count) follow_road(m, t, u, &near);
    for (int block = 0; fill_cases(m, u, &near, u->count, block, &c); block++) {
        weigh(m, u, &c);
        EACH(j, BLOCK) {
            total += c.weight[j], floor_db += c.weight[j] * c.floor_db[j], gain_db += c.weight[j] * c.gain_db[j];
            if (c.first + j >= near.sweeps && c.first + j < near.count)
                of_directions += t->belief[c.first + j - near.sweeps] = c.weight[j];
        }
    }
    EACH(d, m->directions) t->belief[d] /= of_directions;
    t->floor_db += floor_db / total, t->on_fan = on_fan(m, u);
    t->gain_db += (floor_db + gain_db) / total / 2; /* the signal fades from step to step, so half is kept */
}

int propabs_track_observe(const propabs_model *m, propabs_tracker *t, const float position[3],
                          const float *orientation_deg, const int *probed, const float *power_db, int num_probed) {
    User u;
    if (!take_user(m, position, orientation_deg, probed, power_db, num_probed, &u) || !tracker_fits(m, t))
        return PROPABS_BAD_ARGUMENT;
    if (num_probed && m->directions) learn_road(m, t, &u);
    const propabs_tracker old = *t;
    t->model = m->checksum, t->count = u.count;
    EACH(i, u.count) {
        t->pair[i] = u.pair[i], t->age[i] = 0;
        t->peak_db[i] = t->level_db[i] = i < u.exact ? u.level_db[i] : -INFINITY;
    }
    EACH(i, old.count) { /* a pair's best level is forgotten by 1 dB in each step */
        int place = 0;
        while (place < u.count && u.pair[place] != old.pair[i]) place++;
        if (place < u.count) t->peak_db[place] = at_least(old.peak_db[i] - 1, t->peak_db[place]);
        if (place < u.count || t->count == REMEMBERED) continue;
        t->pair[t->count] = old.pair[i], t->age[t->count] = old.age[i] + (old.age[i] < 1000);
        t->level_db[t->count] = old.level_db[i], t->peak_db[t->count++] = old.peak_db[i] - 1;
    }
    if (num_probed) {
        memcpy(t->best_db + 1, old.best_db, sizeof old.best_db - 4);
        t->best_db[0] = u.level_db[0], t->steps += t->steps < STEPS;
    }
    return PROPABS_OK;
}
