import type { RecordingMetadata } from '../../asf-mapping/metadata.js';
import { type Description, descriptionOf } from '../../asf-mapping/redescribe.js';
import { LOOKS_RANDOM } from '../../asf-mapping/streams.js';
import { formatName } from '../../sdp/payload-format.js';

const MAX_NOTES = 16;

/** What the user should know of how a recording's formats were decided. */
export function formatNotes(metadata: RecordingMetadata): string[] {
  const notes = metadata.rtpStreams.flatMap((stream) =>
    stream.contributor ? [] : notesOn(descriptionOf(metadata, stream)),
  );
  return [...new Set(notes)].slice(0, MAX_NOTES);
}

function notesOn({ format, basis, overruled, hint, looksRandom, guessedInside = [] }: Description): string[] {
  const type = `payload type ${format.payloadType}`;
  const notes = guessedInside.map(
    ([inner, name]) => `nothing describes payload type ${inner} inside RED; ${name} is a guess from its packets`,
  );
  if (basis === 'guessed') {
    const why = overruled ? `${type} is described as ${overruled}, which yields no frame` : `nothing describes ${type}`;
    notes.unshift(`${why}; ${formatName(format)} is a guess from its packets`);
  }
  if (basis === 'unknown') {
    const advice = `give an SDP with --sdp, or name it with --payload ${format.payloadType}=NAME/RATE`;
    notes.push(`nothing describes ${type}; ${hint ?? (looksRandom ? `${LOOKS_RANDOM}; if not, ${advice}` : advice)}`);
  } else if (hint || looksRandom) {
    notes.push(`${type} yields no frame as ${formatName(format)}; ${hint ?? LOOKS_RANDOM}`);
  }
  return notes;
}
