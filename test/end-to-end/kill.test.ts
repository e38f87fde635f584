/** The durability rules of docs/architecture.md, against a process that is killed. */
import { existsSync, readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { synthesize } from '../../bench/synthetic.js';
import { asfrec, freePorts, inspectJson, send, until, workspace } from '../support/cli.js';
import { filesIn, startDaemon, storedIn } from '../support/daemon.js';
import { audio, hexOf } from '../support/packets.js';

describe('kill -9', () => {
  test('while recording loses no more than the last second, and the next daemon finalizes the rest', async () => {
    const port = await freePorts(2);
    const config = { sessions: [{ name: 'a', source: `rtp://127.0.0.1:${port}` }] };
    const { child, path, out } = await startDaemon(config);
    await send(audio(130), port);
    await child.stop('SIGKILL');
    await (await startDaemon(config, path)).child.says(/finalized/);
    const stored = await storedIn(out);
    expect(stored.length).toBeGreaterThanOrEqual(80);
    expect([hexOf(stored), filesIn(out, '.part')]).toEqual([hexOf(audio(stored.length)), []]);
  });

  test('while finalizing loses nothing, and leaves nothing behind', async () => {
    const path = workspace();
    const { packets } = synthesize(path('a.asf.part'), ['pcmu'], 6e7);
    const first = asfrec('run', path('config.json', '{ "directory": "." }'));
    await until(() => filesIn(path(), '.asfrec-tmp').some((file) => file.includes('a.asf')));
    await first.stop('SIGKILL');
    expect([existsSync(path('a.asf.part')), existsSync(path('a.asf'))]).toEqual([true, false]);
    const second = asfrec('run', path('config.json'));
    await second.says(/"started"/);
    expect((await second.stop('SIGTERM')).code).toBe(0);
    expect([readdirSync(path()).sort(), (await inspectJson(path('a.asf'))).streams[0].packets]).toEqual([
      ['a.asf', 'config.json'],
      packets,
    ]);
  });
});
