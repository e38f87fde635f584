import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { importCapture } from '../../src/import/import.js';
import { scanCapture } from '../../src/import/scan.js';
import { scanAndImport } from '../../src/import/single-pass.js';
import { MemoryStore } from '../../src/io/store.js';
import { ip, onWire, pcap, udp } from '../support/captures.js';
import { audio, sdp } from '../support/packets.js';
import { countingSource, DEFAULTS, finalized, inspect, replayed } from '../support/record.js';

/** 10 MB, which is more than twice the start from which the plan is guessed. */
const CALL = onWire(audio(1250, { pt: 8, step: 8000, payload: (i) => Buffer.alloc(8000, i) })).map(({ packet }, i) => ({
  ms: 1000 * i,
  packet,
}));
const END_MS = 1_250_000;
const OFFER = sdp('m=audio 5004 RTP/AVP 8', 'a=rtpmap:8 L8/8000').replace('c=IN IP4 127.0.0.1', 'c=IN IP4 10.0.0.2');
const INVITE = ip(udp(Buffer.from(`INVITE sip:b@example.com SIP/2.0\r\nCall-ID: a\r\n\r\n${OFFER}`), { toPort: 5060 }));
const otherFlow = (startMs) => onWire(audio(5, { startMs, ssrc: 2, session: 1 }));

/** All that an import gives, but for the files' random identifiers. */
async function outcomeOf(run) {
  const [files, stores] = [[], []];
  const { scan, counts } = await run({
    ...DEFAULTS,
    makeStore: () => stores[stores.push(new MemoryStore()) - 1],
    async finish({ store }) {
      const { file } = await finalized(store.bytes);
      const packets = await replayed(file);
      files.push({
        streams: (await inspect(file)).streams,
        times: packets.map(({ timeUs }) => timeUs),
        bytes: Buffer.concat(packets.map(({ bytes }) => bytes)).toString('latin1'),
      });
    },
  });
  expect(stores.filter(({ size }) => size > 0)).toEqual([]);
  return { files, counts, frames: scan.frames, warnings: scan.warnings };
}

test.each([
  ['one call', 1, () => pcap(CALL)],
  ['a call that is cut off', 1, () => pcap(CALL).subarray(0, -100)],
  ['a gzipped call', 1, () => gzipSync(pcap(CALL), { level: 0 })],
  ['a flow that begins in the middle', 2, () => pcap(CALL.toSpliced(700, 0, ...otherFlow(699_000)))],
  ['a flow that begins at the end', 2, () => pcap([...CALL, ...otherFlow(END_MS)])],
  ['a description that comes last', 2, () => pcap([...CALL, { ms: END_MS, packet: INVITE }])],
  ['a clock that steps back', 2, () => pcap([...CALL, ...CALL.slice(0, 5)])],
])('%s is imported in %i pass(es), with the result of a scan and then an import', async (_, passes, make) => {
  const capture = make();
  const source = countingSource(capture);
  const outcome = await outcomeOf(async (options) => {
    const { scan, complete } = await scanAndImport(source, {}, undefined, options);
    return { scan, counts: await complete() };
  });
  expect(Math.floor(source.bytesRead / source.size)).toBe(passes);
  const expected = await outcomeOf(async (options) => {
    const scan = await scanCapture(source, {}, undefined);
    return { scan, counts: await importCapture(source, scan, options) };
  });
  expect(outcome).toEqual(expected);
});

test('a write that fails ends the import, and its storage is freed', async () => {
  let isCleared = false;
  const store = {
    write: () => Promise.reject(new Error('no room')),
    clear: async () => {
      isCleared = true;
    },
  };
  const options = { ...DEFAULTS, makeStore: () => store, finish: () => expect.unreachable() };
  await expect(scanAndImport(new MemoryStore(pcap(CALL)), {}, undefined, options)).rejects.toThrow('no room');
  expect(isCleared).toBe(true);
});
