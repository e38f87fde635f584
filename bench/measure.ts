/** CPU time and memory of other processes, from Linux's /proc. */
import { readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { Child } from '../recorder/demo/harness.js';

const TICKS_PER_SECOND = 100;

function procFile(pid: number | string | undefined, name: string): string {
  try {
    return readFileSync(`/proc/${pid}/${name}`, 'latin1');
  } catch {
    return '';
  }
}

function statSeconds(pid: number | string | undefined, firstField: number): number {
  const fields = procFile(pid, 'stat')
    .replace(/^.*\) /s, '')
    .split(' ');
  return (Number(fields[firstField - 3]) + Number(fields[firstField - 2])) / TICKS_PER_SECOND;
}

/** User and system time of all of a running process's threads. */
export function cpuSeconds(child: Child): number {
  return statSeconds(child.process.pid, 14);
}

/** The same, summed over every child that has exited. */
export function exitedCpuSeconds(): number {
  return statSeconds('self', 16);
}

/** `VmRSS` is resident now and `VmHWM` at its peak. `Pss` counts a page that is shared only once among its users. */
export function memoryMb(child: Child, field: 'VmRSS' | 'VmHWM' | 'Pss'): number {
  const text = procFile(child.process.pid, field === 'Pss' ? 'smaps_rollup' : 'status');
  return (Number(new RegExp(`^${field}:\\s+(\\d+)`, 'm').exec(text)?.[1] ?? 0) * 1024) / 1e6;
}

export function openFiles(child: Child): number {
  return readdirSync(`/proc/${child.process.pid}/fd`).length;
}

export interface Run {
  seconds: number;
  peakMb: number;
  stdout: string;
}

/** Waits for a child that has just been started. */
export async function measured(child: Child): Promise<Run> {
  const startMs = performance.now();
  let peakMb = 0;
  const timer = setInterval(() => {
    peakMb = Math.max(peakMb, memoryMb(child, 'VmHWM'));
  }, 20);
  const stdout = await child.output().finally(() => clearInterval(timer));
  return { seconds: (performance.now() - startMs) / 1000, peakMb, stdout };
}

const running = new Set<Child>();

process.on('exit', () => {
  for (const child of running) child.process.kill('SIGKILL');
});

/** Starts a program that will not outlive the benchmark. */
export function start(command: string, ...args: (string | number)[]): Child {
  const child = new Child(command, args.map(String));
  running.add(child);
  child.process.on('close', () => running.delete(child));
  return child;
}

export function script(path: string, ...args: (string | number)[]): Child {
  return start(process.execPath, fileURLToPath(new URL(path, import.meta.url)), ...args);
}

export function asfrec(...args: (string | number)[]): Child {
  return script('../recorder/asfrec.cjs', ...args);
}
