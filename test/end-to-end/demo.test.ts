import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ROOT, start, workspace } from '../support/cli.js';

test('the demo finds every packet identical, and leaves its file', async () => {
  const path = workspace();
  const output = await start(process.execPath, [`${ROOT}dist/recorder/demo/main.js`], { cwd: path() }).output();
  expect(output).toMatch(/(\d{3}) packets sent, \1 replayed, \1 identical/);
  expect(existsSync(path('recordings/demo.asf'))).toBe(true);
});
