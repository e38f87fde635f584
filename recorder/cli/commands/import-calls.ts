/** `import --calls`: a file for each call, and a table of them. */
import { join } from 'node:path';
import { callOf, MAX_CALL } from '../../../src/asf-mapping/call-records.js';
import { type Call, type Party, partyLabel } from '../../../src/call.js';
import { MAX_FOLLOWED_CALLS } from '../../../src/calls/follower.js';
import type { StrayReport } from '../../../src/calls/strays.js';
import { sum } from '../../../src/collections.js';
import { AsfrecError, aboutFile } from '../../../src/errors.js';
import { finalizeTo } from '../../../src/finalize/files.js';
import { importCalls } from '../../../src/import/calls.js';
import { exists, withFile } from '../../../src/io/file.js';
import { Scratch } from '../../../src/io/scratch.js';
import type { ByteSource, ByteStore } from '../../../src/io/store.js';
import { describeContents } from '../../../src/pcap/contents.js';
import { Recording } from '../../../src/reader/recording.js';
import { counted, shortened } from '../../../src/text.js';
import { makeFolder } from '../../disk/make-folder.js';
import { numbered } from '../../disk/numbered.js';
import { describeCounts } from '../../input/drop-logger.js';
import { formatClock } from '../../settings/units.js';
import { withInput } from '../input.js';
import { print, table, terminal } from '../terminal.js';
import type { ImportOptions } from './import.js';

const MAX_NAME_CHARACTERS = 32;
const MAX_CELL_CHARACTERS = 60;
/** Different warnings from finalizing that are shown. */
const MAX_WARNINGS = 20;

export async function importCallFiles(path: string, options: ImportOptions): Promise<void> {
  if (options.sdp !== undefined)
    throw new AsfrecError('USAGE', "--calls goes by each call's own SDP, so it takes no --sdp");
  await aboutFile(options.output, () => makeFolder(options.output));
  await withInput(path, join(options.output, 'capture'), (source, name) => importFrom(source, name, options));
}

async function importFrom(source: ByteSource, name: string, options: ImportOptions): Promise<void> {
  const rows: { startedMs: number; cells: (string | number)[] }[] = [];
  const uses = new Map<string, number>();
  const warned = new Set<string>();
  let files = 0;
  let kept = 0;
  const write = async (call: Call, store: ByteStore): Promise<string> => {
    const usual = fileNameOf(call);
    let file: string;
    let holder: string | undefined;
    do {
      // Some file systems ignore case.
      const number = (uses.get(usual.toLowerCase()) ?? 0) + 1;
      uses.set(usual.toLowerCase(), number);
      file = numbered(usual, number);
      holder = await callIdAt(join(options.output, file));
    } while (holder !== undefined && holder !== call.id.slice(0, MAX_CALL.characters));
    if (holder !== undefined && !options.force) {
      kept++;
      return file;
    }
    const { warnings = [], whyDraft } = await finalizeTo(store, join(options.output, file), options);
    files++;
    for (const warning of whyDraft ? [...warnings, `${whyDraft}; it replays but does not play`] : warnings) {
      if (warned.size < MAX_WARNINGS && !warned.has(warning)) terminal.warn(`${file}: ${warning}`);
      if (warned.size < MAX_WARNINGS) warned.add(warning);
    }
    return file;
  };
  const finish = async (call: Call, store: ByteStore | undefined, packets: number): Promise<void> => {
    rows.push({ startedMs: call.startedMs, cells: cellsOf(call, packets, store ? await write(call, store) : '-') });
  };
  const makeStore = (): Scratch => new Scratch(join(options.output, 'calls'), { blocking: true });
  const { frames, contents, warnings, counts, strays, refused } = await terminal.withProgress(
    'importing',
    (onProgress) =>
      aboutFile(name, () =>
        importCalls(source, options, { ...options, bufferMs: options.buffer, makeStore, finish, onProgress }),
      ),
  );

  const headings = ['Started', 'Caller', 'Callee', '>Length', '>Packets', 'Ended', 'Call-ID', 'File'];
  const sorted = rows.sort((a, b) => a.startedMs - b.startedMs).map(({ cells }) => cells);
  if (rows.length > 0)
    print([
      ...table(headings, sorted),
      '',
      `${options.output}: ${counted(rows.length, 'call')}, ${counted(files, 'file')}`,
    ]);
  for (const warning of warnings) terminal.warn(warning);
  for (const line of describeCounts(counts)) terminal.warn(`not imported: ${line}`);
  if (refused > 0)
    terminal.warn(`not imported: ${counted(refused, 'INVITE')} beyond ${counted(MAX_FOLLOWED_CALLS, 'call')} at once`);
  if (strays.packets > 0) terminal.warn(straysText(strays));
  if (kept > 0) terminal.warn(`${counted(kept, 'call')} already had a file, which is kept; --force writes it again`);
  if (files + kept > 0) return;
  const instead = contents.length > 0 ? `; they hold ${describeContents(contents)}` : '';
  const chosen = (options.host ?? options.port ?? options.ssrc) ? ' that the flags choose' : '';
  const found = rows.length > 0 ? `no call with media${chosen}` : 'no SIP call';
  throw new AsfrecError('NOTHING', `${name}: its ${counted(frames, 'frame')} hold ${found}${instead}`);
}

/** Undefined if there is no such file, and empty if it is not the recording of a call. */
async function callIdAt(path: string): Promise<string | undefined> {
  if (!(await exists(path))) return undefined;
  return withFile(path, async (file) => callOf((await Recording.open(file)).metadata)?.id ?? '').catch(() => '');
}

/** Nothing from the network reaches the name but letters, digits and `+`. So no name looks like a numbered one. */
function fileNameOf({ startedMs, parties }: Call): string {
  const time = new Date(startedMs).toISOString().slice(0, 19).replace('T', '_').replaceAll(':', '-');
  const safe = (party: Party | undefined): string =>
    (party?.number ?? party?.name ?? '').replace(/[^A-Za-z0-9+]/g, '').slice(0, MAX_NAME_CHARACTERS) || 'unknown';
  return `${time}_${safe(parties[0])}_${safe(parties[1])}.asf`;
}

function cellsOf(
  { id, parties, startedMs, endedMs, endReason }: Call,
  packets: number,
  file: string,
): (string | number)[] {
  const cell = (text: string): string => shortened(text, MAX_CELL_CHARACTERS);
  return [
    new Date(startedMs).toISOString(),
    cell(partyLabel(parties[0], 0)),
    cell(partyLabel(parties[1], 1)),
    formatClock(Math.max(0, (endedMs ?? startedMs) - startedMs)),
    packets,
    cell(endReason ?? ''),
    cell(id),
    file,
  ];
}

function straysText({ packets, flows }: StrayReport): string {
  const listed = [...flows].map(([name, count]) => `${name} (${count})`).join(', ');
  const more = sum(flows.values(), Number) < packets ? ' and others' : '';
  return `${counted(packets, 'RTP packet')} belonged to no call: ${listed}${more}; import without --calls to keep them`;
}
