import { CommanderError } from 'commander';
import { AsfrecError } from '../src/errors.js';
import { program, withBareFlags } from './cli/program.js';
import { terminal } from './cli/terminal.js';

const EXIT = { failure: 1, usage: 2 } as const;

// A reader that has gone away, as `head` does, must not end a recording or raise a stack trace.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});

try {
  await program().parseAsync(withBareFlags(process.argv));
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : EXIT.usage;
  } else if (error instanceof AsfrecError) {
    terminal.status('');
    // A config may have several faults, a line each.
    for (const line of error.code === 'BAD_CONFIG' ? error.message.split('\n') : [error.message])
      terminal.info(`error: ${line}`);
    process.exitCode = error.code === 'USAGE' || error.code === 'BAD_CONFIG' ? EXIT.usage : EXIT.failure;
  } else {
    throw error;
  }
}
