import { AsfrecError, aboutFile } from '../../../src/errors.js';
import { finalizeTo } from '../../../src/finalize/files.js';
import type { FlowChoice } from '../../../src/import/flows.js';
import type { ImportedPart } from '../../../src/import/import.js';
import { scanAndImport } from '../../../src/import/single-pass.js';
import { Scratch } from '../../../src/io/scratch.js';
import type { ByteSource } from '../../../src/io/store.js';
import { describeContents } from '../../../src/pcap/contents.js';
import { counted } from '../../../src/text.js';
import { numbered } from '../../disk/numbered.js';
import { describeCounts } from '../../input/drop-logger.js';
import { readSdp } from '../../input/files.js';
import type { Settings } from '../../settings/settings.js';
import { announce } from '../finish.js';
import { withInput } from '../input.js';
import { requireFreeOutput, requireOtherThan, warnIfMisnamed } from '../output.js';
import { terminal } from '../terminal.js';

export interface ImportOptions
  extends Pick<
      Settings,
      'mode' | 'buffer' | 'clock' | 'mix' | 'format' | 'parity' | 'rtcp' | 'mixerCopies' | 'digits' | 'payload'
    >,
    FlowChoice {
  output: string;
  calls: boolean;
  sdp?: string;
  force: boolean;
}

export async function importFile(path: string, options: ImportOptions): Promise<void> {
  if (options.calls) return (await import('./import-calls.js')).importCallFiles(path, options);
  await requireOtherThan(options.output, [path]);
  await requireFreeOutput(options.output, options.force);
  warnIfMisnamed(options.output);
  await withInput(path, options.output, (source, name) => importFrom(source, name, options));
}

async function importFrom(source: ByteSource, name: string, options: ImportOptions): Promise<void> {
  const { output } = options;
  const given = options.sdp === undefined ? undefined : await readSdp(options.sdp);
  for (const warning of given?.warnings ?? []) terminal.warn(warning);

  let files = 0;
  const finish = async ({ store, packets, sources }: ImportedPart): Promise<void> => {
    const path = numbered(output, ++files);
    if (files === 2) terminal.warn('the capture does not fit on one timeline, and is split');
    const finalized = await terminal.withProgress('finalizing', (onProgress) =>
      finalizeTo(store, path, { ...options, onProgress }),
    );
    announce({ ...finalized, path }, counted(packets, 'RTP packet'), counted(sources, 'source'));
  };
  const makeStore = (): Scratch => new Scratch(output, { blocking: true });
  const { scan, complete } = await terminal.withProgress('reading', (onProgress) =>
    aboutFile(name, () =>
      scanAndImport(source, options, given, { ...options, bufferMs: options.buffer, makeStore, finish, onProgress }),
    ),
  );
  for (const warning of scan.warnings) terminal.warn(warning);
  const counts = await terminal.withProgress('importing', (onProgress) => aboutFile(name, () => complete(onProgress)));
  const leftOut = describeCounts(counts);
  if (files === 0) {
    const isChosen = options.host ?? options.port ?? options.ssrc;
    const found = counts.truncated ? 'no whole RTP packet' : `no RTP${isChosen ? ' that the flags choose' : ''}`;
    const instead = scan.contents.length > 0 ? [`they hold ${describeContents(scan.contents)}`] : [];
    throw new AsfrecError(
      'NOTHING',
      [
        `${name}: its ${counted(scan.frames, 'frame')} ${scan.frames === 1 ? 'holds' : 'hold'} ${found}`,
        ...leftOut,
        ...instead,
      ].join('; '),
    );
  }
  for (const line of leftOut) terminal.warn(`not imported: ${line}`);
}
