import { readFileSync } from 'node:fs';
import { inspectJson, until, workspace } from '../../support/cli.js';
import { filesIn, startDaemon } from '../../support/daemon.js';
import { exported, wavOf } from '../../support/exported.js';
import { namespace } from '../support/tools.js';

const FETCH = 'fetch(process.argv[2], { method: process.argv[1] }).then(async (r) => console.log(await r.text()))';

/** A daemon in a network of its own. What is replayed into `lan` arrives on `lan-end`, and can go nowhere else. */
export async function startMirror(mirror = {}) {
  const [path, net] = [workspace(), await namespace()];
  const daemon = await startDaemon({ mirror: { interface: 'lan-end', ...mirror } }, path, net.asfrec);
  const url = `http://127.0.0.1:${daemon.portOf('http')}`;
  let captures = 0;
  return {
    ...daemon,
    net,
    ask: (method, route) => net.run(process.execPath)`-e ${FETCH} ${method} ${url + route}`.output(),
    replay: (bytes, ...flags) =>
      net.run('tcpreplay')`-q -T nano -i lan ${flags} ${path(`${captures++}.pcap`, bytes)}`.output(),
    saysAgain: (text, times) => until(() => daemon.child.stderr.split(text).length > times),
    /** Stops it, and returns its recordings by Call-ID. */
    async finish() {
      await daemon.child.stop('SIGTERM');
      await daemon.child.output();
      const read = async (file) => ({
        ...(await inspectJson(file)),
        wav: wavOf(await exported(readFileSync(file), 'wav')),
      });
      return Object.fromEntries((await Promise.all(filesIn(daemon.out).map(read))).map((each) => [each.call.id, each]));
    },
  };
}
