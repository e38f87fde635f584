/** Arithmetic on series that have one number for each frame. */

const MAX_SAMPLES = 255;
const GOLDEN_RATIO = (Math.sqrt(5) - 1) / 2;

/**
 * The value below which this share of `valueAt(0)` to `valueAt(count - 1)` lies, or 0 if there are none. NaN is left
 * out. A long series is sampled, at steps that no periodic pattern can keep time with.
 */
export function quantile(count: number, share: number, valueAt: (index: number) => number): number {
  const values = new Float64Array(Math.max(0, Math.min(count, MAX_SAMPLES)));
  let length = 0;
  for (let i = 0; i < values.length; i++) {
    const value = valueAt(count <= MAX_SAMPLES ? i : Math.floor(((i * GOLDEN_RATIO) % 1) * count));
    if (!Number.isNaN(value)) values[length++] = value;
  }
  return values.subarray(0, length).sort()[Math.floor(share * length)] ?? 0;
}

export const riseOf = (values: Float64Array, index: number): number =>
  (values[index] as number) - (values[index - 1] as number);

/** The least of the values from `start` up to `end`, which may lie outside the series. Infinity if there are none. */
export function minOf(values: Float64Array, start: number, end: number): number {
  let least = Infinity;
  for (let i = Math.max(0, start), stop = Math.min(end, values.length); i < stop; i++) {
    if ((values[i] as number) < least) least = values[i] as number;
  }
  return least;
}

export function maxOf(values: Float64Array, start: number, end: number): number {
  let most = -Infinity;
  for (let i = Math.max(0, start), stop = Math.min(end, values.length); i < stop; i++) {
    if ((values[i] as number) > most) most = values[i] as number;
  }
  return most;
}

/** The index of the least value in each whole window up to `end`. */
export function lowestOfWindows(values: Float64Array, window: number, end: number = values.length): number[] {
  const lowest: number[] = [];
  for (let start = 0; start + window <= end; start += window) {
    let best = start;
    for (let i = start + 1; i < start + window; i++) if ((values[i] as number) < (values[best] as number)) best = i;
    lowest.push(best);
  }
  return lowest;
}

/** The slope of the line that lies under all points and nearest to them: the middle edge of their lower convex hull. */
export function floorSlope(xs: Float64Array, ys: Float64Array, points: readonly number[]): number {
  const slope = (a: number, b: number): number =>
    ((ys[b] as number) - (ys[a] as number)) / ((xs[b] as number) - (xs[a] as number));
  const hull: number[] = [];
  for (const point of points) {
    while (
      hull.length > 1 &&
      slope(hull.at(-2) as number, hull.at(-1) as number) >= slope(hull.at(-1) as number, point)
    )
      hull.pop();
    hull.push(point);
  }
  const middle = points[points.length >> 1] ?? 0;
  const edge = Math.max(
    1,
    hull.findIndex((point) => point >= middle),
  );
  return hull.length > 1 ? slope(hull[edge - 1] as number, hull[edge] as number) : 0;
}
