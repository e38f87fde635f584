/** The few system calls that the batch receiver and the packet ring make, through `koffi`. Layouts are those of 64-bit little-endian Linux. */
import { createRequire } from 'node:module';
import { getSystemErrorName } from 'node:util';
import { AsfrecError, messageOf } from '../../../src/errors.js';

type Call = (...args: (number | bigint | string | Uint8Array | null)[]) => number;

const PROTOTYPES = {
  socket: 'int socket(int, int, int)',
  bind: 'int bind(int, const void *, int)',
  // It is variadic, but both supported ABIs pass an integer in the same way.
  fcntl: 'int fcntl(int, int, int)',
  close: 'int close(int)',
  setsockopt: 'int setsockopt(int, int, int, const void *, int)',
  getsockopt: 'int getsockopt(int, int, int, size_t, size_t)',
  sendto: 'int sendto(int, const void *, size_t, int, const void *, int)',
  recvmmsg: 'int recvmmsg(int, size_t, int, int, void *)',
  sendmmsg: 'int sendmmsg(int, size_t, int, int)',
  epollCreate: 'int epoll_create1(int)',
  epollControl: 'int epoll_ctl(int, int, int, const void *)',
  epollWait: 'int epoll_wait(int, size_t, int, int)',
  clockGetTime: 'int clock_gettime(int, size_t)',
  interfaceIndex: 'int if_nametoindex(const char *)',
  getsockname: 'int getsockname(int, size_t, size_t)',
  // Variadic too, with a pointer.
  ioctl: 'int ioctl(int, size_t, size_t)',
  mmap: 'intptr_t mmap(size_t, size_t, int, int, int, long)',
  munmap: 'int munmap(size_t, size_t)',
  calloc: 'size_t calloc(size_t, size_t)',
} as const;

/** What is used of `koffi`. It is optional, so its own types may not be there. */
interface Koffi {
  load(path: null): { func(prototype: string): Call };
  errno(): number;
  view(address: bigint, length: number): ArrayBuffer;
}

export type Libc = Record<keyof typeof PROTOTYPES, Call> & {
  /** Throws the last call's error if `result` is negative. */
  check(result: number, syscall: string): number;
  /** Allocates zeroed memory that never moves and is never freed. Pages that are never touched cost nothing. */
  allocate(length: number): { address: number; bytes: Buffer; view: DataView };
  /** Native memory, with no copy. It must not be touched once it is unmapped. */
  memoryAt(address: number, length: number): ArrayBuffer;
};

let loaded: Libc | undefined;

/** Throws, and says why, where these calls cannot be made. `explain` words that for whoever needs them. */
export function libc(explain: (why: string) => string = explainForBatch): Libc {
  loaded ??= load(explain);
  return loaded;
}

function explainForBatch(why: string): string {
  return `the batch receiver cannot run here: ${why}; use the dgram receiver`;
}

function load(explain: (why: string) => string): Libc {
  function refuse(why: string): never {
    throw new AsfrecError('UNSUPPORTED', explain(why));
  }
  const { platform, arch } = process;
  if (platform !== 'linux' || (arch !== 'x64' && arch !== 'arm64'))
    refuse(`it needs Linux on x64 or arm64, and this is ${platform} on ${arch}`);
  let koffi: Koffi;
  try {
    koffi = createRequire(import.meta.url)('koffi');
  } catch (error) {
    refuse(`the optional package koffi did not load (${messageOf(error).split('\n')[0]})`);
  }
  const library = koffi.load(null);
  const calls = Object.fromEntries(
    Object.entries(PROTOTYPES).map(([name, prototype]) => [name, library.func(prototype)]),
  ) as Record<keyof typeof PROTOTYPES, Call>;
  return {
    ...calls,
    check(result, syscall) {
      if (result >= 0) return result;
      const code = getSystemErrorName(-koffi.errno());
      throw Object.assign(new Error(`${syscall} ${code}`), { code, syscall });
    },
    memoryAt: (address, length) => koffi.view(BigInt(address), length),
    allocate(length) {
      const address = Number(calls.calloc(length, 1)) || refuse('there is not enough memory');
      const memory = koffi.view(BigInt(address), length);
      return { address, bytes: Buffer.from(memory), view: new DataView(memory) };
    },
  };
}
