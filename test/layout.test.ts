import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from './support/cli.js';

/** The folders in the order of the table in docs/architecture.md. */
const FOLDERS = [
  ...readFileSync(`${ROOT}docs/architecture.md`, 'utf8').matchAll(/^\| `((?:src|recorder)\/[\w-]+)`/gm),
].map(([, folder]) => folder);
const ENTRIES = ['src/index.ts', 'recorder/main.ts'];

const FIRST_OF_PROGRAM = FOLDERS.findIndex((folder) => folder.startsWith('recorder/'));

/** The few files at the top of `src` and of `recorder` come before the folders beside them. */
const rankOf = (path) =>
  /^recorder\/[^/]+$/.test(path) ? FIRST_OF_PROGRAM - 0.5 : FOLDERS.indexOf(path.split('/').slice(0, 2).join('/'));

const filesUnder = (...tops) =>
  tops.flatMap((top) =>
    readdirSync(ROOT + top, { recursive: true }).map((name) => `${top}/${name.replaceAll('\\', '/')}`),
  );

test('a folder imports only those that come before it in the architecture', () => {
  const files = filesUnder('src', 'recorder').filter((file) => file.endsWith('.ts') && !ENTRIES.includes(file));
  expect(files.filter((file) => rankOf(file) < 0 && !/^src\/[^/]+$/.test(file))).toEqual([]);
  const upwards = files.flatMap((file) =>
    [...readFileSync(ROOT + file, 'utf8').matchAll(/(?:from |import\()'(\.[^']+)'/g)]
      .map(([, name]) => posix.join(file, '..', name))
      .filter((imported) => rankOf(imported) > rankOf(file))
      .map((imported) => `${file} imports ${imported}`),
  );
  expect(upwards).toEqual([]);
});

test('no folder but the codecs holds over 16 files of code', () => {
  const counts = {};
  for (const file of filesUnder('src', 'recorder', 'test', 'bench').filter((name) => name.endsWith('.ts')))
    counts[posix.dirname(file)] = (counts[posix.dirname(file)] ?? 0) + 1;
  expect(Object.keys(counts).filter((folder) => counts[folder] > 16)).toEqual(['src/codecs']);
});

test('every source file that the docs name is there', () => {
  const named = readdirSync(`${ROOT}docs`)
    .filter((name) => name.endsWith('.md'))
    .flatMap((name) => [...readFileSync(`${ROOT}docs/${name}`, 'utf8').matchAll(/`([\w-]+\/[\w./-]+\.ts)`/g)]);
  expect(named.length).toBeGreaterThan(10);
  expect(
    named.map(([, path]) => path).filter((path) => !existsSync(ROOT + path) && !existsSync(`${ROOT}src/${path}`)),
  ).toEqual([]);
});
