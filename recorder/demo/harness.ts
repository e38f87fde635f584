/** Drives the program from outside, on loopback. The demo, the benchmark and the tests share it. */
import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { UdpSender } from '../net/sender.js';
import { SYSTEM_CLOCK } from '../timers/clock.js';

export interface Exit {
  code: number | null;
  stdout: string;
  stderr: string;
}

export class Child {
  readonly process: ChildProcess;
  readonly exit: Promise<Exit>;
  stdout = '';
  stderr = '';
  hasExited = false;

  constructor(command: string, args: readonly string[], options: SpawnOptions = {}) {
    this.process = spawn(command, args, { stdio: ['ignore', 'pipe', 'pipe'], ...options });
    for (const name of ['stdout', 'stderr'] as const) {
      this.process[name]?.setEncoding('utf8').on('data', (text: string) => {
        this[name] += text;
      });
    }
    this.exit = once(this.process, 'close')
      .then(([code]) => ({ code, stdout: this.stdout, stderr: this.stderr }))
      .finally(() => {
        this.hasExited = true;
      });
  }

  /** Waits for the child to print something. */
  async says(pattern: RegExp, timeoutMs = 30_000): Promise<RegExpExecArray> {
    const match = (): RegExpExecArray | null => pattern.exec(this.stderr) ?? pattern.exec(this.stdout);
    await until(() => match() !== null || this.hasExited, timeoutMs).catch(() => {});
    const found = match();
    if (!found) throw new Error(`${this.process.spawnfile} never said ${pattern}:\n${this.stderr}${this.stdout}`);
    return found;
  }

  stop(signal: NodeJS.Signals = 'SIGINT'): Promise<Exit> {
    this.process.kill(signal);
    return this.exit;
  }

  /** Waits for the child to exit and returns its standard output. Throws if it failed. */
  async output(): Promise<string> {
    const { code, stdout, stderr } = await this.exit;
    if (code !== 0) throw new Error(`${this.process.spawnargs.join(' ')} exited with ${code}:\n${stderr || stdout}`);
    return stdout;
  }
}

export async function until(condition: () => boolean | Promise<boolean>, timeoutMs = 30_000): Promise<void> {
  for (const endMs = performance.now() + timeoutMs; !(await condition()); await setTimeout(10)) {
    if (performance.now() > endMs) throw new Error(`timed out waiting for ${condition}`);
  }
}

async function bind(port: number, address: string): Promise<Socket> {
  const socket = createSocket({ type: address.includes(':') ? 'udp6' : 'udp4' });
  try {
    await once(socket.bind(port, address), 'listening');
    return socket;
  } catch (error) {
    socket.close();
    throw error;
  }
}

/** The first of `count` free UDP ports in a row. It is even, and below the ports that systems hand out. */
export async function freePorts(count: number, range: readonly [number, number] = [10_000, 32_000]): Promise<number> {
  for (let attempt = 0; attempt < 100; attempt++) {
    const first = randomInt(range[0], range[1] - count) & ~1;
    const results = await Promise.allSettled(Array.from({ length: count }, (_, i) => bind(first + i, '127.0.0.1')));
    await Promise.all(results.map((result) => result.status === 'fulfilled' && once(result.value.close(), 'close')));
    if (results.every(({ status }) => status === 'fulfilled')) return first;
  }
  throw new Error(`found no ${count} free ports in a row`);
}

export interface Datagram {
  timeUs: number;
  portOffset: number;
  bytes: Buffer;
}

/** Collects what arrives on `count` ports in a row. */
export async function listen(
  port: number,
  count: number,
  address = '127.0.0.1',
): Promise<{ received: Datagram[]; close(): void }> {
  const received: Datagram[] = [];
  const sockets = await Promise.all(Array.from({ length: count }, (_, i) => bind(port + i, address)));
  for (const [portOffset, socket] of sockets.entries()) {
    socket.setRecvBufferSize(4 * 1024 * 1024);
    socket.on('message', (bytes) => received.push({ timeUs: SYSTEM_CLOCK.nowUs(), portOffset, bytes }));
  }
  const close = (): void => {
    for (const socket of sockets.splice(0)) socket.close();
  };
  return { received, close };
}

/** Sends each datagram at its time. */
export async function sendAll(datagrams: Iterable<Datagram>, port: number, address = '127.0.0.1'): Promise<void> {
  const sender = await UdpSender.open(address);
  const startUs = SYSTEM_CLOCK.nowUs();
  for (const { timeUs, portOffset, bytes } of datagrams) {
    const waitUs = startUs + timeUs - SYSTEM_CLOCK.nowUs();
    if (waitUs >= 1000) await setTimeout(waitUs / 1000);
    await sender.send(bytes, { address, port: port + portOffset });
  }
  await sender.close();
}
