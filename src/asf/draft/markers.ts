/** The Marker Object of the 1998 ASF draft (its section 5.6). */
import type { SeekColumn } from '../seek-points.js';
import type { Markers } from './header.js';

/** Every marker has an offset for each specifier, so only the first few columns get one. */
export const MAX_MARKERS = { count: 0xffff, specifiers: 16, characters: 600 } as const;

const NO_OFFSET = 2n ** 64n - 1n;

/** One object, or none if there are no markers. Its size does not depend on what the columns hold. */
export function markerObjects(
  named: readonly { timeMs: number; text: string }[],
  columns: readonly SeekColumn[],
  durationMs: number,
): Markers[] {
  const chosen = columns.slice(0, MAX_MARKERS.specifiers).sort((a, b) => a.specifier.stream - b.specifier.stream);
  const markers = named.slice(0, MAX_MARKERS.count).map((marker) => {
    // A BYE may come after the last object.
    const timeMs = Math.min(marker.timeMs, durationMs, 2 ** 32 - 1);
    const offsets = chosen.map((column) => BigInt(column.offsets[column.pointAt(timeMs)] ?? NO_OFFSET));
    return { timeMs, offsets, names: [{ language: 0, name: marker.text.slice(0, MAX_MARKERS.characters) }] };
  });
  return markers.length > 0 ? [{ specifiers: chosen.map(({ specifier }) => specifier), markers }] : [];
}

/** The object without as many of its last markers as take up `excessBytes`. */
export function withFewerMarkers(objects: readonly Markers[], excessBytes: number): Markers[] {
  return objects.flatMap(({ specifiers, markers }) => {
    const kept = [...markers];
    for (let excess = excessBytes; excess > 0 && kept.length > 0; ) {
      excess -= 6 + 8 * specifiers.length;
      for (const { name } of kept.pop()?.names ?? []) excess -= 4 + 2 * name.length;
    }
    return kept.length > 0 ? [{ specifiers, markers: kept }] : [];
  });
}
