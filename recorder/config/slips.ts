/** What is valid in a config, and yet is unlikely to be meant. */
import { shortened } from '../../src/text.js';
import { descriptionOf } from '../input/source.js';
import type { Fault } from './json-file.js';
import { isScheduled, scheduleOf } from './schedule.js';
import type { ConfigFile, SessionSpec } from './schema.js';

export function* schedulesThatAreOver(sessions: readonly SessionSpec[], nowMs: number): Generator<Fault> {
  for (const [index, spec] of sessions.entries()) {
    if (isScheduled(spec) && !scheduleOf(spec, descriptionOf(spec.source).sessionLines)(nowMs))
      yield { path: ['sessions', index], message: `the schedule of "${spec.name}" is over, so it will record nothing` };
  }
}

/** A word in braces, unless it is one of the two fields or a shell's variable. */
const UNKNOWN_FIELD = /(?<!\$)\{(?!(?:path|name)\})[A-Za-z]\w*\}/;

export function* unknownCommandFields({ defaults, sessions = [], sap, siprec, mirror }: ConfigFile): Generator<Fault> {
  const places = [
    { path: ['defaults'], settings: defaults },
    ...sessions.map((settings, index) => ({ path: ['sessions', index], settings })),
    { path: ['sap'], settings: sap },
    { path: ['siprec'], settings: siprec },
    { path: ['mirror'], settings: mirror },
  ];
  for (const { path, settings } of places) {
    for (const [index, argument] of settings?.onSegment?.entries() ?? []) {
      const [field] = UNKNOWN_FIELD.exec(argument) ?? [];
      if (!field) continue;
      const message = `${shortened(field)} is passed on as it is; only {path} and {name} are filled in`;
      yield { path: [...path, 'onSegment', index], message };
    }
  }
}
