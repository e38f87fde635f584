/** Stable names for what can go wrong. Programs match on these; people read the message. */
export type ErrorCode =
  | 'BAD_CONFIG'
  | 'BAD_SDP'
  | 'BUSY'
  | 'DAMAGED'
  | 'EXISTS'
  | 'FILE'
  | 'LIMIT'
  | 'NETWORK'
  | 'NOTHING'
  | 'PROTECTED'
  | 'UNSUPPORTED'
  | 'USAGE';

/** A failure that input or the environment caused. Any other exception is a bug. */
export class AsfrecError extends Error {
  override readonly name = 'AsfrecError';
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

export function isError(error: unknown, code: ErrorCode): error is AsfrecError {
  return error instanceof AsfrecError && error.code === code;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of an operating system error, such as `ENOENT`. */
export function systemCode(error: unknown): string | undefined {
  return error instanceof Error && 'syscall' in error && 'code' in error ? String(error.code) : undefined;
}

const FILE_CAUSES: Record<string, string> = {
  EACCES: 'permission denied',
  EDQUOT: 'the disk quota is used up',
  EEXIST: 'already exists',
  EIO: 'the disk reported an error',
  EISDIR: 'is a directory',
  EMFILE: 'too many open files; raise the limit (ulimit -n)',
  ENOENT: 'no such file or directory',
  ENOSPC: 'the disk is full',
  ENOTDIR: 'a part of the path is not a directory',
  EPERM: 'permission denied',
  EROFS: 'the file system is read-only',
};

/** Makes an error say which file it is about. Bugs pass through untouched. */
export function inFile(path: string, error: unknown): unknown {
  if (error instanceof AsfrecError) {
    const hasPlace = error.code === 'FILE' || error.code === 'EXISTS' || error.message.startsWith(`${path}:`);
    return hasPlace ? error : new AsfrecError(error.code, `${path}: ${error.message}`, { cause: error });
  }
  const code = systemCode(error);
  if (code === undefined) return error;
  const message = `${path}: ${FILE_CAUSES[code] ?? messageOf(error)}`;
  return new AsfrecError(code === 'EEXIST' ? 'EXISTS' : 'FILE', message, { cause: error });
}

/** Runs `work`, and names the file in any error that it throws. */
export async function aboutFile<T>(path: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw inFile(path, error);
  }
}
