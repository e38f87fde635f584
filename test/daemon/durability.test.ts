/** The durability rules of docs/architecture.md, against a disk that fails. */
import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { DEFAULT_SETTINGS } from '../../recorder/config/schema.js';
import { Session } from '../../recorder/daemon/session.js';
import { PartFile } from '../../recorder/disk/part-file.js';
import { finishSegment } from '../../recorder/segments/finish-segment.js';
import { ownRecord } from '../../src/asf-mapping/records.js';
import { Recorder } from '../../src/ingest/recorder.js';
import { parseSdp } from '../../src/sdp/description.js';
import { PartWriter } from '../../src/writer/part-writer.js';
import { freePorts, send, until, untilStored, workspace } from '../support/cli.js';
import { storedIn } from '../support/daemon.js';
import { failure, scriptedDisk } from '../support/failing-disk.js';
import { audio, hexOf, rtp } from '../support/packets.js';
import { AV_SDP, DEFAULTS, feeder, inspect, recordPart, replayed } from '../support/record.js';

async function startSession(script, settings = {}) {
  const [path, port, errors] = [workspace(), await freePorts(2), []];
  const finishing = [];
  const disk = scriptedDisk(script);
  const log = { info() {}, warn() {}, error: (message) => errors.push(message) };
  const onPart = (part) => finishing.push(finishSegment(part, path(), 'playable'));
  const spec = {
    ...DEFAULT_SETTINGS,
    ...settings,
    name: 'a',
    source: { name: '', endpoint: { address: '127.0.0.1', port } },
  };
  const session = new Session(spec, { directory: path(), log, disk, onPart });
  onTestFinished(() => session.stop());
  await session.start();
  const finish = async () => {
    await session.stop();
    await Promise.all(finishing);
    return storedIn(path());
  };
  const sendAtOnce = (packets) =>
    send(
      packets.map((packet) => ({ ...packet, ms: 0 })),
      port,
    );
  return { session, path, sendAtOnce, errors, disk, finish };
}

describe('while recording', () => {
  test('short writes lose nothing, and the file is synced as it goes', async () => {
    const { sendAtOnce, finish, disk } = await startSession(
      { write: (_, real, length) => real(Math.min(length, 1000)) },
      { sync: 100 },
    );
    const syncs = () => disk.calls.filter((call) => /^sync .*part/.test(call)).length;
    for (const packets of [audio(80).slice(0, 40), audio(80).slice(40)]) {
      const before = syncs();
      await sendAtOnce(packets);
      await until(() => syncs() > before);
    }
    expect(syncs()).toBeGreaterThan(1);
    expect(hexOf(await finish())).toEqual(hexOf(audio(80)));
  });

  test.each([
    ['write', 'ENOSPC', /the disk is full/],
    ['sync', 'EIO', /the disk reported an error/],
  ])('after a failed %s every packet is stored or counted, and a new file takes over', async (call, code, message) => {
    let isFailing = false;
    const { session, path, sendAtOnce, errors, finish } = await startSession(
      { [call]: (_, real, length) => (isFailing ? Promise.reject(failure(code)) : real(length)) },
      { sync: 100 },
    );
    const packets = audio(250);
    await sendAtOnce(packets.slice(0, 50));
    await until(() => session.status.file !== null);
    await untilStored(path(session.status.file), 50);
    isFailing = true;
    await sendAtOnce(packets.slice(50, 100));
    await until(() => session.status.state === 'failed');
    isFailing = false;
    await sendAtOnce(packets.slice(100, 150));
    await until(() => session.status.file === null);
    await sendAtOnce(packets.slice(150));
    await until(() => session.status.packets === 250 && session.status.state !== 'failed');
    expect([session.status.state, errors]).toEqual(['recording', [expect.stringMatching(message)]]);
    const stored = await finish();
    expect(stored.length + session.status.skipped.droppedByDisk).toBe(250);
    expect(hexOf([stored[0], stored.at(-1)])).toEqual(hexOf([audio(1)[0], audio(250).at(-1)]));
  });

  test('a disk that stalls holds nothing up, its queue is bounded, and what overflows is counted', async () => {
    let resume;
    const stall = new Promise((resolve) => {
      resume = resolve;
    });
    const disk = scriptedDisk({ write: (_, real, length) => stall.then(() => real(length)) });
    const part = new PartFile(workspace()('a.asf.part'), { syncMs: 5000, disk, onFailure() {}, onDropped() {} });
    const description = parseSdp(AV_SDP);
    const recorder = new Recorder(new PartWriter(part, description, DEFAULTS), description.sessions, DEFAULTS);
    for (let seq = 0; seq < 1500; seq++)
      feeder(recorder)([{ ms: seq, bytes: rtp({ seq, payload: Buffer.alloc(60_000) }) }]);
    expect(part.queuedBytes).toBeLessThan(65 * 2 ** 20);
    recorder.close();
    resume();
    await part.close();
    const { streams, skipped } = await inspect(readFileSync(part.path));
    expect([streams[0].packets + skipped.droppedByDisk, skipped.droppedByDisk > 300]).toEqual([1500, true]);
  });

  test("structure mode's buffer is stored whole at the end, though it is larger than the queue", async () => {
    const [description, options] = [parseSdp(AV_SDP), { ...DEFAULTS, mode: 'structure' }];
    const part = new PartFile(workspace()('a.asf.part'), { ...options, syncMs: 5000, onFailure() {}, onDropped() {} });
    const recorder = new Recorder(new PartWriter(part, description, options), description.sessions, options);
    for (let seq = 0; seq < 1500; seq++)
      feeder(recorder)([{ ms: seq, bytes: rtp({ seq, ts: 8 * seq, payload: Buffer.alloc(60_000) }) }]);
    recorder.close();
    await part.close();
    expect((await inspect(readFileSync(part.path))).streams).toMatchObject([{ packets: 1500 }]);
  });
});

describe('while finalizing', () => {
  const PACKETS = audio(200);
  const PART = recordPart(PACKETS, { records: [ownRecord('run', 'r 0')] });
  const finish = (path, script) => {
    const disk = scriptedDisk(script);
    return Object.assign(finishSegment(path('a.asf.part', PART), path(), 'playable', disk), { disk });
  };

  test('the .part goes only after its successor is synced, named, and its directory synced', async () => {
    const finishing = finish(workspace());
    await finishing;
    expect(finishing.disk.calls).toEqual([
      'sync a.asf.tmp',
      'link a.asf',
      'unlink a.asf.tmp',
      'sync directory',
      'unlink a.asf.part',
    ]);
  });

  test.each([
    ['no room at all', { write: () => Promise.reject(failure('ENOSPC')) }],
    ['a failed sync', { sync: () => Promise.reject(failure('EIO')) }],
    [
      'a failed sync of the directory',
      { sync: (path, real) => (path.endsWith('tmp') ? real() : Promise.reject(failure('EIO'))) },
    ],
    ['a failed removal', { unlink: (path, real) => (path.endsWith('part') ? Promise.reject(failure('EIO')) : real()) }],
  ])('after %s the .part stays, and the next attempt leaves one whole file', async (_, script) => {
    const path = workspace();
    await expect(finish(path, script)).rejects.toMatchObject({ code: 'FILE' });
    expect(readFileSync(path('a.asf.part')).equals(PART)).toBe(true);
    await finish(path);
    expect([readdirSync(path()), hexOf(await replayed(readFileSync(path('a.asf'))))]).toEqual([
      ['a.asf'],
      hexOf(PACKETS),
    ]);
  });

  test("no room for the translation makes a draft file, and somebody else's file is never replaced", async () => {
    const path = workspace();
    path('a.asf', 'mine');
    let writes = 0;
    const { finished } = await finish(path, {
      write: (_, real, length) => (writes++ === 0 ? Promise.reject(failure('ENOSPC')) : real(length)),
    });
    expect(finished).toMatchObject({
      path: path('a-2.asf'),
      format: 'draft',
      whyDraft: expect.stringContaining('the disk is full'),
    });
    expect([readFileSync(path('a.asf'), 'utf8'), hexOf(await replayed(readFileSync(finished.path)))]).toEqual([
      'mine',
      hexOf(PACKETS),
    ]);
  });
});
