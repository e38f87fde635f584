import { extname } from 'node:path';
import { AsfrecError } from '../../src/errors.js';
import { exportPcap, exportRtpdump, type PacketSource } from '../../src/export/captures.js';
import { publish, withFile } from '../../src/io/file.js';
import type { ByteSink } from '../../src/io/store.js';
import { Recording } from '../../src/recording/recording.js';
import { packetsOf } from '../../src/replay/packets.js';
import { counted } from '../../src/text.js';
import { formatBytes } from '../units.js';
import { numbered, requireFreeOutput } from './output.js';
import { print } from './terminal.js';

interface ExportOptions {
  output: string;
  force: boolean;
}

export async function exportFile(path: string, options: ExportOptions): Promise<void> {
  const { output } = options;
  const format = extname(output).slice(1).toLowerCase();
  if (format !== 'pcap' && format !== 'rtpdump')
    throw new AsfrecError('USAGE', "the output's name must end in .pcap or .rtpdump");
  await withFile(path, async (file) => {
    const recording = await Recording.open(file);
    const { sessions, mode, startUs, rtpStreams } = recording.catalog;
    const source = (): PacketSource => ({ sessions, mode, startUs, packets: packetsOf(recording) });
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
  });
}
