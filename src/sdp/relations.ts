/** What a description says of how its media relate: layers (RFC 8866, 5.7 and 5.14; RFC 5583) and simulcast (RFC 8853). */
import { groupsOf, type RtpSession, type SessionDescription } from './description.js';
import type { MediaSection } from './media-section.js';

/** Spares most descriptions a second parsing. */
export function mayRelateMedia(sdp: string): boolean {
  return /^m=\S+ \d+\/|^c=.*\/\d+\/|^c=IN IP6 .*\/|^c=.*\r?\nc=|^a=(group:DDP|ssrc-group:SIM|simulcast)/m.test(sdp);
}

/** The section that a source's packets belong to. Bundled sections may share payload types, so one that names it wins. */
export function sectionOf({ sections }: RtpSession, ssrc: number, payloadType: number): MediaSection | undefined {
  const fitting = sections.filter(({ formats }) => formats.some((format) => format.payloadType === payloadType));
  return (
    fitting.find(({ attributes }) => attributes.ssrcs?.some(({ id }) => Number(id) === ssrc)) ??
    fitting[0] ??
    sections[0]
  );
}

/** Whether the sources of one sender in this section are the same content in several qualities. */
export function isSimulcast({ attributes }: MediaSection): boolean {
  return 'simulcast' in attributes || 'simulcast_03' in attributes;
}

export interface Layer {
  session: RtpSession;
  section: MediaSection;
  /** The layers that a payload type of it needs. */
  needs(payloadType: number): Layer[];
}

/** The layers of each layered encoding. */
export function layerings(description: SessionDescription, sessions: readonly RtpSession[]): Layer[][] {
  const { sections, sessionLines } = description;
  const groups = groupsOf(sessionLines, 'DDP').map((mids) =>
    [...new Set(mids)].flatMap((mid) => sections.find((section) => section.mid === mid) ?? []),
  );
  const seen = new Set<MediaSection>();
  const isNew = (section: MediaSection): boolean => !seen.has(section) && Boolean(seen.add(section));
  return [...groups, ...sections.map((section) => [section])]
    .map((group) => layersOf(group.filter(isNew), sessions))
    .filter(({ length }) => length > 1);
}

/** Each address or port of a section builds on those before it. So do sections, unless `a=depend` says otherwise. */
function layersOf(sections: readonly MediaSection[], sessions: readonly RtpSession[]): Layer[] {
  const isExplicit = sections.some((section) => dependenciesOf(section).length > 0);
  const layers: Layer[] = [];
  for (const section of sections) {
    for (const session of sessions.filter((each) => each.sections.includes(section))) {
      const place = layers.length;
      const needs = (payloadType: number): Layer[] => {
        const mids = neededMids(section, payloadType);
        return layers.filter((other, i) =>
          other.section === section || !isExplicit ? i < place : mids.includes(other.section.mid ?? ''),
        );
      };
      layers.push({ session, section, needs });
    }
  }
  return layers;
}

/** `a=depend:98 lay L1:96,97; 99 lay L1:97` has two, each as its words. */
function dependenciesOf({ attributes }: MediaSection): string[][] {
  return (attributes.invalid ?? [])
    .flatMap(({ value }) => /^depend:(.*)/.exec(String(value))?.[1]?.split(';') ?? [])
    .map((dependency) => dependency.trim().split(' '));
}

/** The parts of a multiple description coding (`mdc`) each decode alone. */
function neededMids(section: MediaSection, payloadType: number): string[] {
  return dependenciesOf(section)
    .filter(([format, type]) => Number(format) === payloadType && type === 'lay')
    .flatMap(([, , ...needed]) => needed.map((each) => each.split(':')[0] as string));
}
