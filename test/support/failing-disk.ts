import * as fs from 'node:fs/promises';

export const failure = (code) => Object.assign(new Error(code), { code, syscall: 'write' });

/**
 * A disk that does as a script says. Each of the script's methods gets the path and a function that does the real
 * thing; `write` also gets the length, and may pass a shorter one on. `calls` lists all but the writes.
 */
export function scriptedDisk(script = {}) {
  const calls = [];
  const through = (name, path, real, ...more) => {
    if (name !== 'write')
      calls.push(
        `${name} ${path
          .replace(/.*\//, '')
          .replace(/^asfrec-.*/, 'directory')
          .replace(/\.\w+\.asfrec-tmp/, '.tmp')}`,
      );
    return script[name] ? script[name](path, real, ...more) : real(...more);
  };
  return {
    calls,
    link: (from, to) => through('link', to, () => fs.link(from, to)),
    rename: (from, to) => through('rename', to, () => fs.rename(from, to)),
    unlink: (path) => through('unlink', path, () => fs.unlink(path)),
    async open(path, flags) {
      const handle = await fs.open(path, flags);
      const [write, datasync, sync] = ['write', 'datasync', 'sync'].map((name) => handle[name].bind(handle));
      return Object.assign(handle, {
        write: async (bytes, at, length, position) =>
          through('write', path, (shorter) => write(bytes, at, shorter, position), length),
        datasync: async () => through('sync', path, datasync),
        sync: async () => through('sync', path, sync),
      });
    },
  };
}
