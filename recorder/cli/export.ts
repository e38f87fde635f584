import { extname } from 'node:path';
import { AsfrecError } from '../../src/errors.js';
import { exportPcap, exportRtpdump, type PacketSource } from '../../src/export/captures.js';
import { publish } from '../../src/io/file.js';
import type { ByteSink } from '../../src/io/store.js';
import { Programme } from '../../src/replay/programme.js';
import { counted } from '../../src/text.js';
import { numbered } from '../disk/numbered.js';
import { formatBytes } from '../units.js';
import { requireFreeOutput } from './output.js';
import { print } from './terminal.js';

interface ExportOptions {
  output: string;
  force: boolean;
}

export async function exportFile(paths: string[], options: ExportOptions): Promise<void> {
  const { output } = options;
  const format = extname(output).slice(1).toLowerCase();
  if (format !== 'pcap' && format !== 'rtpdump')
    throw new AsfrecError('USAGE', "the output's name must end in .pcap or .rtpdump");
  const programme = await Programme.open(paths);
  const { sessions, mode, startUs, streams: rtpStreams } = programme;
  const source = (): PacketSource => ({ sessions, mode, startUs, packets: programme.packets() });
  const writers =
    format === 'pcap'
      ? [(sink: ByteSink) => exportPcap(source(), sink)]
      : [...new Set(rtpStreams.map(({ session }) => session))]
          .sort((a, b) => a - b)
          .map((session) => (sink: ByteSink) => exportRtpdump(source(), session, sink));
  for (const i of writers.keys()) await requireFreeOutput(numbered(output, i + 1), options.force);
  for (const [i, write] of writers.entries()) {
    const name = numbered(output, i + 1);
    print([
      await publish(
        name,
        options,
        async (sink) => `${name}: ${counted(await write(sink), 'packet')}, ${formatBytes(sink.size)}`,
      ),
    ]);
  }
}
