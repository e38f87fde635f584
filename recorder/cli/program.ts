/** The command line's grammar. Each command's code is loaded only when it runs. */
import { createRequire } from 'node:module';
import { Command, type Option } from 'commander';
import { LIMITS } from '../../src/limits.js';
import {
  anyText,
  duration,
  INTERFACE,
  IP_ADDRESS,
  LISTEN_ADDRESS,
  numberIn,
  SETTINGS,
  STREAM_NUMBER,
} from '../settings/settings.js';
import { addExamples, addForce, addSettings, listOption, optionalValueOption, valueOption } from './options.js';

/** In `export --mix a.asf`, the file is not the flag's value. */
export function withBareFlags(argv: readonly string[]): string[] {
  return argv.map((arg, i) =>
    argv[2] === 'export' && arg === '--mix' && /[./]/.test(argv[i + 1] ?? '') ? '--mix=all' : arg,
  );
}

export function program(): Command {
  const { version, description } = createRequire(import.meta.url)('../../../package.json');
  const root = new Command('asfrec').description(description).version(version).exitOverride();
  for (const add of [
    addRecord,
    addReplay,
    addInspect,
    addVerify,
    addFinalize,
    addImport,
    addExport,
    addDaemon,
    addServe,
  ])
    add(root);
  return root;
}

/** A setting with no default, for commands that read a recording, which stores its own. */
function storedOption(name: 'clock' | 'mix'): Option {
  const { help, type } = SETTINGS[name];
  return valueOption<string>(name, `${help} (default: as it was recorded)`, type);
}

/** Not a `valueOption`, whose complaint would quote a password in the URL. */
const ENDPOINT = ['--endpoint <url>', 'the store of s3:// URLs (default: AWS_ENDPOINT_URL, or Amazon)'] as const;

function addRecord(root: Command): void {
  const command = root
    .command('record')
    .description('record RTP until SIGINT, SIGTERM or --duration')
    .argument('<source>', 'an SDP file, rtp://HOST:PORT or an rtsp:// URL')
    .requiredOption('-o, --output <file>', 'the recording to write')
    .addOption(valueOption('duration', 'stop after this long', duration(1, LIMITS.recordingMs)))
    .action(async (source, options) => (await import('./commands/record.js')).record(source, options));
  addForce(addSettings(command));
  addExamples(
    command,
    'lecture.sdp -o lecture.asf --mode structure',
    'rtp://0.0.0.0:5004 -o call.asf --duration 10m',
    'rtsp://admin@192.0.2.7/stream --password-file secret.txt -o door.asf',
  );
}

function addReplay(root: Command): void {
  const command = root
    .command('replay')
    .description('send a recording again as RTP and RTCP')
    .argument('<file...>', 'the recording, or segments to send as one')
    .requiredOption('--to <host[:port]>', 'HOST keeps the recorded ports; HOST:PORT uses PORT, PORT+2, ...')
    .addOption(valueOption('speed', 'how many times as fast', numberIn(0.01, 100_000), '1'))
    .addOption(valueOption('start', 'where to start', duration()))
    .addOption(valueOption('end', 'where to end', duration()))
    .option('--loop', 'start again at the end, until stopped', false)
    .option('--sdp-out <file>', 'first write the SDP with which to receive the replay')
    .addOption(valueOption('delay', 'wait this long before the first packet', duration(), '0s'))
    .addOption(valueOption('ttl', 'how many routers multicast may cross, plus one', numberIn(0, 255, true), '1'))
    .addOption(valueOption('interface', SETTINGS.interface.help, INTERFACE))
    .option(...ENDPOINT)
    .action(async (file, options) => (await import('./commands/replay.js')).replay(file, options));
  addExamples(addForce(command), 'lecture.asf --to 127.0.0.1:5004 --start 30s --sdp-out replay.sdp');
}

function addInspect(root: Command): void {
  const command = root
    .command('inspect')
    .description('describe a recording, any other ASF, a capture or an SDP')
    .argument('<file>')
    .option('--json', 'print JSON', false)
    .option(...ENDPOINT)
    .action(async (file, options) => (await import('./commands/inspect.js')).inspect(file, options));
  addExamples(command, 'lecture.asf --json');
}

function addVerify(root: Command): void {
  const command = root
    .command('verify')
    .description('check a recording against its checksums; exit 1 if it is damaged')
    .argument('<file>')
    .option('--json', 'print JSON', false)
    .option('--repair', 'restore the file from its parity, to -o', false)
    .option('-o, --output <file>', 'the file that --repair writes')
    .option(...ENDPOINT)
    .action(async (file, options) => (await import('./commands/verify.js')).verify(file, options));
  addExamples(addForce(command), 'lecture.asf', 'lecture.asf --repair -o mended.asf');
}

function addFinalize(root: Command): void {
  const command = root
    .command('finalize')
    .description('finish a recording, convert it between the formats, or repair any ASF')
    .argument('<file>')
    .option('-o, --output <file>', 'the file to write (default: FILE without .part)')
    .option('--sdp <file>', 'what the payload types mean (default: as it was recorded)')
    .action(async (file, options) => (await import('./commands/finalize.js')).finalize(file, options));
  addExamples(
    addForce(
      addSettings(command, ['format', 'parity', 'payload'])
        .addOption(storedOption('clock'))
        .addOption(storedOption('mix')),
    ),
    'lecture.asf.part',
    'lecture.asf -o draft.asf --format draft',
    'call.asf -o mended.asf --payload 96=L16/48000/2',
  );
}

function addImport(root: Command): void {
  const command = root
    .command('import')
    .description('make a recording from the RTP in a capture')
    .argument('<capture>', 'pcap, pcapng or rtpdump, gzipped or not; - for standard input')
    .requiredOption('-o, --output <file>', 'the recording to write, or with --calls the directory')
    .option('--calls', 'write a file for each SIP call, and print a table of them', false)
    .option('--sdp <file>', 'what the payload types mean (default: the SDP in the capture)')
    .addOption(listOption('host', 'only flows from or to these addresses', IP_ADDRESS))
    .addOption(listOption('port', 'only flows from or to these RTP ports', numberIn(0, 65_535, true)))
    .addOption(listOption('ssrc', 'only these sources, in decimal or as 0x…', numberIn(0, 2 ** 32 - 1, true)))
    .action(async (file, options) => (await import('./commands/import.js')).importFile(file, options));
  addForce(
    addSettings(command, [
      'mode',
      'buffer',
      'clock',
      'mix',
      'format',
      'parity',
      'rtcp',
      'mixerCopies',
      'digits',
      'payload',
    ]),
  );
  addExamples(
    command,
    'call.pcapng -o call.asf',
    'trunk.pcap --calls -o calls',
    'camera.pcap.gz -o camera.asf --sdp camera.sdp --port 5004',
  );
}

function addExport(root: Command): void {
  const command = root
    .command('export')
    .description('cut, join or merge recordings, or write them as a media file or a capture')
    .argument('<file...>', 'the recording, or segments and copies to export as one')
    .requiredOption(
      '-o, --output <file>',
      'its ending chooses the format: .asf, .mp4, .mkv, .webm, .wav, .ts, .pcap or .rtpdump',
    )
    .addOption(listOption('streams', 'only these, by the numbers that inspect shows', STREAM_NUMBER))
    .addOption(valueOption('start', 'where to start; video starts at the keyframe before', duration()))
    .addOption(valueOption('end', 'where to end', duration()))
    .addOption(storedOption('clock'))
    .addOption(valueOption('format', `for .asf: ${SETTINGS.format.help} (default: playable)`, SETTINGS.format.type))
    .option('--translate', "with --format draft: the frames in the draft's own media types, which do not replay")
    .addOption(optionalValueOption('mix', 'mix the voices into one track', SETTINGS.mix.type, 'all'))
    .option(...ENDPOINT)
    .action(async (file, options) => (await import('./commands/export.js')).exportFile(file, options));
  addExamples(
    addForce(addSettings(command, ['payload', 'parity'])),
    'lecture.asf -o talk.mp4 --start 5m --end 20m',
    'call.asf -o call.wav',
    'call.asf -o call.pcap',
    'a/*.asf b/*.asf -o whole.asf',
  );
}

/** Node opens all the modules that it knows of at once. The daemon has so many that a low limit on open files would fail. */
async function inStages<T>(load: () => Promise<T>): Promise<T> {
  await import('../../src/codecs/table.js');
  await import('../../src/reader/recording.js');
  await import('zod');
  await import('../config/load.js');
  return load();
}

function addDaemon(root: Command): void {
  const run = root
    .command('run')
    .description('record the sessions of a config until SIGTERM; SIGHUP reloads it')
    .argument('<config>')
    .action(async (file) => (await inStages(() => import('./commands/run.js'))).run(file));
  const check = root
    .command('check')
    .description('check a config, its SDP files, its ports and its directory')
    .argument('<config>')
    .action(async (file) => (await inStages(() => import('./commands/check.js'))).check(file));
  for (const command of [run, check]) addExamples(command, 'config.example.json');
}

function addServe(root: Command): void {
  const command = root
    .command('serve')
    .description('serve a directory of recordings; any address but loopback needs ASFREC_TOKEN')
    .argument('<dir>')
    .addOption(
      valueOption('http', 'the web page and the API (default with neither flag: 127.0.0.1:8080)', LISTEN_ADDRESS),
    )
    .addOption(valueOption('rtsp', 'playback (default with neither flag: 127.0.0.1:8554)', LISTEN_ADDRESS))
    .addOption(listOption('hosts', 'names by which browsers reach the server', anyText('name')))
    .action(async (directory, options) => (await import('./commands/serve.js')).serve(directory, options));
  addExamples(command, 'recordings', 'recordings --rtsp 127.0.0.1:8554');
}
