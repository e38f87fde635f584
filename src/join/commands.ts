import { APP_COMMAND_TYPE } from '../asf-mapping/format.js';
import { entry } from '../collections.js';
import { LIMITS } from '../limits.js';
import type { SourceFile } from '../replay/merge/stored-packets.js';
import { playlistUs } from '../replay/placement.js';
import type { MetadataWriter } from '../writer/metadata-writer.js';
import type { Cut } from './join-writer.js';

/** Equal commands of two copies that are this close are one. */
const SAME_COMMAND_US = 2e6;

interface Command {
  type: string;
  command: string;
  timeUs: number;
  /** A bit for each copy that has it. */
  copies: number;
}

/** The script commands of a joined recording: APP packets, and the notes of gaps. */
export class Commands {
  readonly #cut: Cut;
  readonly #warn: (text: string) => void;
  readonly #byText = new Map<string, Command[]>();
  #characters = 0;

  constructor(cut: Cut, warn: (text: string) => void) {
    this.#cut = cut;
    this.#warn = warn;
  }

  add({ item, metadata }: SourceFile): void {
    const bit = 1 << item.copy;
    for (const { type, timeMs, command: text } of metadata.commands) {
      const timeUs = playlistUs(item, timeMs * 1000);
      const own = type === APP_COMMAND_TYPE ? /^\d+/.exec(text)?.[0] : undefined;
      const session = own === undefined ? undefined : (item.sessions[Number(own)] ?? -1);
      if (timeUs >= this.#cut.endMs * 1000 || (session !== undefined && this.#cut.sessions?.has(session) === false))
        continue;
      const command = own === undefined ? text : `${session}${text.slice(own.length)}`;
      const key = `${type} ${command}`;
      const twin = this.#byText
        .get(key)
        ?.find((each) => !(each.copies & bit) && Math.abs(each.timeUs - timeUs) <= SAME_COMMAND_US);
      if (twin) {
        twin.copies |= bit;
      } else if (this.#characters + key.length > LIMITS.appCharacters) {
        this.#warn(
          'the header has no room for all the APP packets and notes of gaps; the later ones are left out of it',
        );
      } else {
        this.#characters += key.length;
        entry(this.#byText, key, () => []).push({ type, command, timeUs, copies: bit });
      }
    }
  }

  write(declare: MetadataWriter, zeroUs: number): void {
    // A command's time was rounded down to a millisecond.
    const fromUs = Math.min(zeroUs - 999, this.#cut.startMs * 1000);
    const commands = [...this.#byText.values()].flat().filter(({ timeUs }) => timeUs >= fromUs);
    for (const { type, command, timeUs } of commands.sort((a, b) => a.timeUs - b.timeUs))
      declare.command(type, command, Math.min(Math.max(0, Math.round((timeUs - zeroUs) / 1000)), LIMITS.recordingMs));
  }
}
