import { chromium } from 'playwright-core';
import { onTestFinished } from 'vitest';
import { tool } from './tools.js';

/** Chromium resolves no name, so it can reach nothing but loopback. `faults` gathers what should never happen. */
export async function openPage(port, options = {}) {
  const browser = await chromium.launch({
    executablePath: (await tool('sh')`-c ${'command -v chromium'}`.output()).trim(),
    args: ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1', '--no-proxy-server'],
  });
  onTestFinished(() => browser.close());
  const origin = `http://127.0.0.1:${port}`;
  const page = await browser.newPage({
    baseURL: origin,
    timezoneId: 'UTC',
    viewport: { width: 1200, height: 900 },
    ...options,
  });
  page.setDefaultTimeout(20_000);
  const faults = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on(
    'console',
    (message) => message.type() === 'error' && !/^Failed to load/.test(message.text()) && faults.push(message.text()),
  );
  page.on(
    'request',
    (request) => /^http/.test(request.url()) && !request.url().startsWith(origin) && faults.push(request.url()),
  );
  /** Pictures are kept, for a person to look at, if SCREENSHOTS names a directory. */
  const shoot = (name) =>
    process.env.SCREENSHOTS && page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}.png`, fullPage: true });
  return { page, faults, shoot };
}
