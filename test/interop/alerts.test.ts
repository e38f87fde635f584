import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { freePorts, ROOT, start, workspace } from '../support/cli.js';
import { session, startDaemon } from '../support/daemon.js';

const RULES = join(ROOT, 'docs/alerts.yml');

test('promtool accepts the metrics and the example rules, which name only metrics that exist', async () => {
  const { call } = await startDaemon({ sessions: [session('a', await freePorts(2))] });
  const metrics = String((await call('GET', '/metrics')).bytes);
  const lint = start('promtool', ['check', 'metrics'], { stdio: 'pipe' });
  lint.process.stdin.end(metrics);
  expect(await lint.exit).toMatchObject({ code: 0, stderr: '' });
  expect(await start('promtool', ['check', 'rules', RULES]).output()).toMatch(/SUCCESS/);
  const named = readFileSync(RULES, 'utf8').match(/asfrec_\w+/g);
  expect(named.filter((name) => !metrics.includes(`# TYPE ${name} `))).toEqual([]);
});

test('each rule fires on its fault, and none on a healthy daemon', async () => {
  const [steady, rising] = ['0x40', '0x20 1+1x20'];
  const faults = {
    AsfrecDown: { 'up{job="asfrec"}': ['1x40', '0x40'] },
    AsfrecDroppingPackets: { 'asfrec_skipped_datagrams_total{cause="droppedByDisk"}': [steady, rising] },
    AsfrecSourceSilent: { 'asfrec_session_silent{session="a"}': [steady, rising.replace('+1x', 'x')] },
    AsfrecSessionFailed: { 'asfrec_session_failed{session="b"}': [steady, '1x40'] },
    AsfrecRefusingCalls: { asfrec_calls_refused_total: [steady, rising] },
    AsfrecFault: { asfrec_faults: [steady, rising] },
    AsfrecFinalizeFailing: { asfrec_finalize_failures_total: [steady, rising] },
    AsfrecCommandsFailing: {
      asfrec_command_failures_total: [steady, rising],
      asfrec_commands_waiting: ['1x40', '1x40'],
    },
    AsfrecDeletedUnprocessed: { asfrec_deleted_unprocessed_files_total: [steady, rising] },
    AsfrecDiskNearlyFull: { asfrec_disk_free_bytes: ['6x40', '4x40'], asfrec_disk_size_bytes: ['100x40', '100x40'] },
    AsfrecReloadFailed: { asfrec_last_reload_failed: [steady, '1x40'] },
  };
  expect(readFileSync(RULES, 'utf8').match(/(?<=alert: )\w+/g)).toEqual(Object.keys(faults));
  const trial = (isFaulty) => ({
    interval: '1m',
    input_series: Object.values(faults)
      .flatMap(Object.entries)
      .map(([series, values]) => ({ series, values: values[Number(isFaulty)] })),
    promql_expr_test: [
      {
        expr: 'count by (alertname) (ALERTS{alertstate="firing"})',
        eval_time: '40m',
        exp_samples: isFaulty ? Object.keys(faults).map((name) => ({ labels: `{alertname="${name}"}`, value: 1 })) : [],
      },
    ],
  });
  const file = workspace()('rules.yml', JSON.stringify({ rule_files: [RULES], tests: [trial(false), trial(true)] }));
  expect(await start('promtool', ['test', 'rules', file]).output()).toMatch(/SUCCESS/);
});
