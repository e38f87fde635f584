/** A pipeline in this thread, whose disk, free space and commands the test controls. */
import { mkdirSync, readdirSync, realpathSync } from 'node:fs';
import { dirname } from 'node:path';
import { onTestFinished } from 'vitest';
import { Library } from '../../recorder/disk/library.js';
import { shortageOf } from '../../recorder/disk/shortage.js';
import { finishSegment, headerOf } from '../../recorder/segments/finish-segment.js';
import { SegmentPipeline } from '../../recorder/segments/pipeline.js';
import { ownRecord } from '../../src/asf-mapping/records.js';
import { workspace } from '../support/cli.js';
import { audio } from '../support/packets.js';
import { EPOCH_US, recordPart } from '../support/record.js';

export const PACKETS = audio(50);
export const ROOMY = { freeBytes: 1e12, sizeBytes: 2e12 };

let runs = 0;

/** A daemon's `.part` file. Each one is a minute younger than the one before, and all are over a day old. */
export function partOf(session, packets = PACKETS, more = []) {
  const startUs = Math.min(EPOCH_US, Date.now() * 1000 - 2 * 86_400e6) + ++runs * 60e6;
  const records = [ownRecord('name', session), ownRecord('run', `r${runs} 0`), ...more];
  return recordPart(packets, { records, wallClockAt: (timeUs) => startUs + timeUs });
}

export function directory() {
  const path = workspace();
  mkdirSync(path('out'));
  const out = realpathSync(path('out'));
  const writePart = (name, bytes = partOf(name.split('/')[0])) => {
    mkdirSync(dirname(`${out}/${name}`), { recursive: true });
    path(`out/${name}.part`, bytes);
    return `${out}/${name}.part`;
  };
  const finished = async (name, options) =>
    (await finishSegment(writePart(name), out, 'playable', undefined, options)).finished.path;
  const markers = () => readdirSync(`${out}/.asfrec/commands`);
  return { path, out, writePart, finished, markers };
}

const configOf = ({ onSegment, ...config }) => ({ defaults: { onSegment }, sessions: [], ...config });

export async function startPipeline(
  { out },
  config = {},
  { disk, space = async () => ROOMY, role, listener, ...options } = {},
) {
  const lines = [];
  const logAt = (level) => (fields, message) =>
    lines.push(message === undefined ? { level, message: fields } : { level, ...fields, message });
  const asFailure = (error) => ({ failure: error.message, shortage: shortageOf(error) });
  const work = {
    finish: (part, root, format, more) => finishSegment(part, root, format, disk, more).catch(asFailure),
    sessionOf: async (part) => ({ session: (await headerOf(part))?.own('name') }),
  };
  const library = new Library(out);
  const pipeline = new SegmentPipeline({
    library,
    base: dirname(out),
    log: { info: logAt('info'), warn: logAt('warn'), error: logAt('error') },
    settingsOf: (name) => ({ name, format: 'playable' }),
    startFinisher: () => ({ call: (method, ...args) => work[method](...args), close() {} }),
    graceMs: 0,
    space,
    ...options,
  });
  onTestFinished(() => pipeline.close());
  const reload = async (changed) => {
    await pipeline.validate(configOf(changed));
    pipeline.configure(configOf(changed));
  };
  await pipeline.openArchive(config.archive, role);
  if (listener) pipeline.archive.listener = listener;
  const leftovers = await pipeline.leftovers();
  await reload(config);
  await pipeline.recover(leftovers);
  return { pipeline, library, lines, reload };
}
