import { EXCLUSION_TYPE, MANDATORY } from '../../asf/alternatives.js';
import { ENHANCEMENT } from '../../asf/draft/selection.js';
import { type Guid, nameIn } from '../../asf/fields.js';
import { STREAM_TYPE } from '../../asf-mapping/format.js';
import type { RecordingMetadata } from '../../asf-mapping/metadata.js';
import type { DraftObjectsReport } from './report.js';
import type { StandardStreams } from './standard-streams.js';

/** Undefined if the file has none. */
export async function standardStreamsOf(metadata: RecordingMetadata): Promise<StandardStreams | undefined> {
  const own: Guid[] = Object.values(STREAM_TYPE);
  if ([...metadata.streams.values()].every(({ properties }) => own.includes(properties.type))) return undefined;
  const streams = new (await import('./standard-streams.js')).StandardStreams(metadata);
  return streams.size > 0 ? streams : undefined;
}

export function reportDraftObjects({ otherObjects, version }: RecordingMetadata): DraftObjectsReport {
  const { markers = [], exclusions = [], priorities = [], scalable = [] } = otherObjects;
  const report: Required<DraftObjectsReport> = {
    markers: (version === 0 ? markers : [])
      .flatMap((object) => object.markers)
      .map(({ timeMs, names }) => ({ timeMs, text: names[0]?.name ?? '' })),
    exclusions: exclusions.map(({ type, streams }) => ({ reason: nameIn(EXCLUSION_TYPE, type), streams })),
    priorities: priorities.flat().map(({ stream, flags }) => ({ stream, mandatory: (flags & MANDATORY) !== 0 })),
    layers: scalable.map(({ defaultSequence, dependencies }) => {
      const needs = new Map(dependencies.map(({ stream, dependsOn }) => [stream, dependsOn]));
      return defaultSequence.map(({ stream, enhancement }) => ({
        stream,
        enhancement: nameIn(ENHANCEMENT, enhancement),
        dependsOn: needs.get(stream) ?? [],
      }));
    }),
  };
  return Object.fromEntries(Object.entries(report).filter(([, { length }]) => length > 0));
}
