import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from './support/cli.js';

/** The folders in the order of the table in docs/architecture.md. */
const FOLDERS = [
  ...readFileSync(`${ROOT}docs/architecture.md`, 'utf8').matchAll(/^\| `((?:src|recorder)\/\w+)`/gm),
].map(([, folder]) => folder);
const ENTRIES = ['src/index.ts', 'recorder/main.ts'];

/** The few files at the top of `src` come before every folder. */
const rankOf = (path) => FOLDERS.indexOf(path.split('/').slice(0, 2).join('/'));

test('a folder imports only those that come before it in the architecture', () => {
  const files = ['src', 'recorder']
    .flatMap((top) =>
      readdirSync(ROOT + top, { recursive: true }).map((name) => `${top}/${name.replaceAll('\\', '/')}`),
    )
    .filter((file) => file.endsWith('.ts') && !ENTRIES.includes(file));
  expect(files.filter((file) => rankOf(file) < 0 && !/^src\/[^/]+$/.test(file))).toEqual([]);
  const upwards = files.flatMap((file) =>
    [...readFileSync(ROOT + file, 'utf8').matchAll(/(?:from |import\()'(\.[^']+)'/g)]
      .map(([, name]) => posix.join(file, '..', name))
      .filter((imported) => rankOf(imported) > rankOf(file))
      .map((imported) => `${file} imports ${imported}`),
  );
  expect(upwards).toEqual([]);
});
