import { readFile, rename } from 'node:fs/promises';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { z } from 'zod';
import { AsfrecError, aboutFile, messageOf, systemCode } from '../../src/errors.js';
import { exists } from '../../src/io/file.js';
import { replicasFault } from '../config/cluster.js';
import { keyPath } from '../config/fields.js';
import { sessionKey } from '../config/names.js';
import { scheduleFault } from '../config/schedule.js';
import { REQUESTED_SESSION, type SessionSettings, type SessionSpec } from '../config/schema.js';
import { writePrivately } from '../disk/private-file.js';
import { nameTrueCause } from '../disk/shortage.js';
import { STATE_FOLDER } from '../disk/walk.js';
import { isUrl, readSource, sdpSource } from '../input/source.js';
import type { Logger } from '../logger.js';
import type { Sessions } from './sessions.js';

/** A request is kept as it was made, so that what it left out follows the config's defaults. */
const SAVED = z.object({
  version: z.literal(1),
  sessions: z.array(z.object({ name: z.string(), request: z.unknown(), isStopped: z.boolean() })),
});

type Saved = z.output<typeof SAVED>['sessions'][number];

/** How often the file is compared with what it should hold, and a failed save is tried again. */
const LOOK_INTERVAL_MS = 2000;

/** The sessions that were added through the API. They are kept in a file, and so outlast the daemon. */
export class ApiSessions {
  readonly #file: string;
  readonly #damagedFile: string;
  readonly #sessions: Sessions;
  readonly #log: Logger;
  readonly #limit = pLimit(1);
  #saved: Map<string, Saved> | undefined;
  #defaults: SessionSettings | undefined;
  /** Set while the file cannot be written. */
  #saveFault: string | undefined;
  #hasDamagedFile = false;
  #lookTimer: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(directory: string, sessions: Sessions, log: Logger) {
    this.#file = join(directory, STATE_FOLDER, 'sessions.json');
    this.#damagedFile = `${this.#file}.damaged`;
    this.#sessions = sessions;
    this.#log = log;
  }

  get faults(): string[] {
    const damage = `the API's sessions could not be read from ${this.#damagedFile}; add them again, and remove that file`;
    return [this.#saveFault ?? [], this.#hasDamagedFile ? damage : []].flat();
  }

  /** Brings the saved sessions back, or gives them new defaults. One whose name the config has taken is dropped. */
  configure(defaults: SessionSettings): Promise<void> {
    return this.#limit(async () => {
      this.#defaults = defaults;
      const saved = await this.#load();
      const count = saved.size;
      for (const [key, { name, request, isStopped }] of saved) {
        if ((this.#sessions.ownerOf(name) ?? 'api') !== 'api') saved.delete(key);
        else
          await specOf(request, defaults)
            .then((spec) => this.#sessions.put(spec, 'api', { isStopped }))
            .catch((error: unknown) => this.#log.error({ session: name }, `${this.#file}: ${messageOf(error)}`));
      }
      if (saved.size < count) await this.#save();
      await this.#look();
    });
  }

  /** Checks a request, and adds nothing. */
  async specOf(request: unknown): Promise<SessionSpec> {
    if (!this.#defaults) throw new AsfrecError('BUSY', 'the daemon is starting');
    return specOf(request, this.#defaults);
  }

  /** Returns the session's name. */
  add(request: unknown): Promise<string> {
    return this.#limit(async () => {
      const spec = await this.specOf(request);
      await this.#sessions.add(spec, 'api');
      (await this.#load()).set(sessionKey(spec.name), { name: spec.name, request, isStopped: false });
      await this.#save();
      return spec.name;
    });
  }

  /** Works on any session. The change is kept only for one of the API's. */
  change(name: string, action: 'start' | 'stop' | 'remove'): Promise<void> {
    return this.#limit(async () => {
      await (action === 'remove' ? this.#sessions.remove(name) : this.#sessions.set(name, action));
      const saved = await this.#load();
      const session = saved.get(sessionKey(name));
      if (!session) return;
      if (action === 'remove') saved.delete(sessionKey(name));
      else session.isStopped = action === 'stop';
      await this.#save();
    });
  }

  /** Saves once more, in case the last attempt failed or the file has been removed. */
  close(): Promise<void> {
    return this.#limit(async () => {
      this.#isClosed = true;
      clearTimeout(this.#lookTimer);
      if (this.#saveFault || this.#saved?.size) await this.#save();
    });
  }

  /** The file can be removed, moved or hidden with its directory, and a kill would then lose the sessions. */
  async #look(): Promise<void> {
    if (this.#isClosed) return;
    clearTimeout(this.#lookTimer);
    this.#lookTimer = setTimeout(() => this.#limit(() => this.#look()), LOOK_INTERVAL_MS).unref();
    this.#hasDamagedFile = await exists(this.#damagedFile);
    if (this.#saveFault) return this.#save();
    if (!this.#saved?.size) return;
    const wanted = textOf(this.#saved);
    // A file that cannot be read just now may well be whole.
    if ((await this.#readText().catch(() => wanted)) === wanted) return;
    this.#log.warn({ file: this.#file }, "the list of the API's sessions has gone or changed; writing it again");
    await this.#save();
  }

  async #load(): Promise<Map<string, Saved>> {
    this.#saved ??= new Map((await this.#read()).map((session) => [sessionKey(session.name), session]));
    return this.#saved;
  }

  /** Undefined if there is no file. */
  #readText(): Promise<string | undefined> {
    return aboutFile(this.#file, () =>
      readFile(this.#file, 'utf8').catch((error: unknown) =>
        ['ENOENT', 'ENOTDIR'].includes(systemCode(error) ?? '') ? undefined : Promise.reject(error),
      ),
    );
  }

  async #read(): Promise<Saved[]> {
    const text = await this.#readText();
    try {
      return text === undefined ? [] : SAVED.parse(JSON.parse(text)).sessions;
    } catch {
      const file = this.#damagedFile;
      await aboutFile(this.#file, () => rename(this.#file, file));
      this.#log.error({ file }, "set aside: the API's sessions cannot be read from it, and must be added again");
      return [];
    }
  }

  /** A session records even if it cannot be saved, so a failure is reported and tried again. */
  async #save(): Promise<void> {
    const text = textOf(await this.#load());
    try {
      await aboutFile(this.#file, () => writePrivately(this.#file, text));
      this.#saveFault = undefined;
    } catch (error) {
      const fault = `changes made through the API would not survive a restart: ${await nameTrueCause(messageOf(error), this.#file)}`;
      if (fault !== this.#saveFault) this.#log.error(`${fault}; retrying`);
      this.#saveFault = fault;
    }
  }
}

function textOf(saved: ReadonlyMap<string, Saved>): string {
  return JSON.stringify({ version: 1, sessions: [...saved.values()] });
}

function refuse(message: string): never {
  throw new AsfrecError('BAD_CONFIG', message);
}

async function specOf(request: unknown, defaults: SessionSettings): Promise<SessionSpec> {
  const { data, error } = REQUESTED_SESSION.safeParse(request);
  if (error)
    refuse(
      error.issues
        .slice(0, 5)
        .map(({ path, message }) => [keyPath(path), message].filter(Boolean).join(': '))
        .join('; '),
    );
  const { source, sdp, ...own } = data;
  if ((source === undefined) === (sdp === undefined))
    refuse('give either "source", a URL, or "sdp", the text of a description');
  if (source !== undefined && !isUrl(source)) refuse('source: a request cannot name a file; send its text as "sdp"');
  const settings = { ...defaults, ...own };
  const fault = scheduleFault(settings);
  if (fault) refuse(fault);
  const spec = {
    ...settings,
    source: source === undefined ? sdpSource('SDP', Buffer.from(sdp ?? '')) : await readSource(source),
  };
  const surplus = replicasFault(spec, own.replicas);
  return surplus ? refuse(`replicas: ${surplus}`) : spec;
}
