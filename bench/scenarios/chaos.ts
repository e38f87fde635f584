import { createHash } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { sum } from '../../src/collections.js';
import { openRecording } from '../../src/index.js';
import { Rig } from '../chaos/rig.js';
import { Camera, identify, Sender, sendOverUdp } from '../chaos/traffic.js';
import { FIRST_PORT } from '../daemon.js';
import { type Scenario, show, target } from '../scenario.js';

const SEED = process.env.CHAOS_SEED ?? '1';
const FAULTS = Number(process.env.CHAOS_FAULTS ?? 80);
const CALLS = 4;
/** What a kill may lose. */
const KILL_MS = 1000;

/** Faults in a seeded order, under traffic. Then every packet that was sent is looked for. */
export const chaos: Scenario = async (path) => {
  const calls = Array.from({ length: CALLS }, (_, i) => new Sender(`call-${i}`, i + 1));
  const door = new Sender('camera', CALLS + 1);
  const camera = new Camera(door);
  const rig = new Rig(path, [
    ...calls.map(({ name }, i) => ({ name, source: `rtp://127.0.0.1:${FIRST_PORT + 2 * i}` })),
    { name: door.name, source: await camera.listen(), transport: 'tcp' },
  ]);
  try {
    rig.configure({ segment: '4s' });
    await rig.start();
    const stops = calls.map((sender, i) => sendOverUdp(sender, FIRST_PORT + 2 * i));
    const done = await causeFaults(rig, camera).finally(() => {
      for (const stop of stops) stop();
      camera.close();
    });
    await setTimeout(2000);
    const code = await rig.stop();
    show(['Fault', '>Times'], [...done]);
    await account(rig, [...calls, door]);
    target("the last daemon's exit code", code ?? 1, '<=', 0);
  } finally {
    camera.close();
    await rig.close();
  }
};

/** A full disk stays full, and a camera down, through the faults that follow. Returns how often each was caused. */
async function causeFaults(rig: Rig, camera: Camera): Promise<Map<string, number>> {
  let draws = 0;
  const below = (limit: number): number =>
    createHash('sha256').update(`${SEED} ${draws++}`).digest().readUInt32BE() % limit;
  const pick = <T>(choices: readonly T[]): T => choices[below(choices.length)] as T;
  let emptied: Promise<void> | undefined;
  const faults: Record<string, () => unknown> = {
    kill: () => rig.kill(),
    reload: () =>
      rig.reload({
        segment: pick(['2s', '5s', '1h']),
        sync: pick(['1s', '5s']),
        format: pick(['playable', 'draft']),
        onSegment: pick([['true'], ['false'], undefined]),
        fileName: pick(['{name}/{date}_{time}.asf', '{name}/{time}.asf']),
      }),
    'full disk': () => {
      rig.fillDisk();
      emptied = setTimeout(1000 + below(4000)).then(() => rig.emptyDisk());
    },
    'removed folder': () => rig.removeFolder(`call-${below(CALLS)}`),
    'camera hangs up': () => {
      camera.downUntilMs = performance.now() + below(3000);
      camera.hangUp();
    },
    'camera sends only RTCP': () => {
      camera.isStalled = true;
    },
    'camera sends a stray byte': () => camera.sendStrayByte(),
  };
  const done = new Map(Object.keys(faults).map((name) => [name, 0]));
  for (let fault = 0; fault < FAULTS; fault++) {
    await setTimeout(200 + below(2500));
    const name = pick([...done.keys()]);
    if ((await faults[name]?.()) !== false) done.set(name, (done.get(name) ?? 0) + 1);
  }
  await emptied;
  rig.emptyDisk();
  return done;
}

async function account(rig: Rig, senders: readonly Sender[]): Promise<void> {
  const copies = new Map(senders.map(({ ssrc, sentMs }) => [ssrc, new Uint8Array(sentMs.length)]));
  const files = rig.directories.flatMap((directory) =>
    readdirSync(directory, { recursive: true, encoding: 'utf8' })
      .filter((name) => /\.asf(\.|$)/.test(name))
      .map((name) => join(directory, name)),
  );
  for (const file of files.filter((each) => each.endsWith('.asf'))) {
    const recording = await openRecording(file);
    for await (const { bytes, kind } of recording.packets()) {
      if (kind !== 'rtp') continue;
      const { ssrc, number } = identify(Buffer.from(bytes));
      const counts = copies.get(ssrc);
      if (counts) counts[number] = (counts[number] ?? 0) + 1;
    }
    await recording.close();
  }
  const rows = senders.map(({ name, ssrc, sentMs }) => {
    const counts = [...(copies.get(ssrc) ?? [])];
    const missing = sentMs.filter((_, number) => counts[number] === 0);
    const killed = missing.filter((ms) =>
      rig.outages.some(({ killedMs, backMs }) => ms >= killedMs - KILL_MS && ms <= backMs),
    ).length;
    const counted = rig.counted.get(name) ?? 0;
    const unexplained = Math.max(0, missing.length - killed - counted);
    const doubled = counts.filter((count) => count > 1).length;
    return { name, sent: counts.length, stored: counts.length - missing.length, killed, counted, unexplained, doubled };
  });
  show(
    ['Session', '>Sent', '>Stored', '>Around a kill', '>Counted', '>Unexplained', '>Doubled'],
    rows.map(Object.values),
  );
  target(
    'packets lost without a count',
    sum(rows, ({ unexplained }) => unexplained),
    '<=',
    0,
  );
  target(
    'packets in more than one file',
    sum(rows, ({ doubled }) => doubled),
    '<=',
    0,
  );
  target('files left unfinished', files.filter((file) => !file.endsWith('.asf')).length, '<=', 0);
}
