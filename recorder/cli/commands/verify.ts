import { AsfrecError } from '../../../src/errors.js';
import { type Verified, verify as verifySource } from '../../../src/inspect/verify/verify.js';
import { restore } from '../../../src/integrity/scan.js';
import { type OpenFile, publish, withOpened } from '../../../src/io/file.js';
import { openerFor, type StoreOptions } from '../locations.js';
import { requireFreeOutput } from '../output.js';
import { showVerification } from '../reports/verification.js';
import { print, printJson, terminal } from '../terminal.js';

interface VerifyOptions extends StoreOptions {
  json: boolean;
  repair: boolean;
  output?: string;
  force: boolean;
}

export async function verify(path: string, options: VerifyOptions): Promise<void> {
  const { json, repair, output, force } = options;
  if (repair !== (output !== undefined)) throw new AsfrecError('USAGE', '--repair and -o FILE go together');
  if (output !== undefined) await requireFreeOutput(output, force);
  const check = async (file: OpenFile): Promise<void> => {
    file.blocking = true;
    const verified = await terminal.withProgress('verifying', (onProgress) => verifySource(file, onProgress));
    const { report, layout } = verified;
    const repairs = output !== undefined && layout !== undefined && report.repairable;
    if (repairs) await publish(output, { force }, (sink) => restore(file, layout, sink));
    if (json) printJson({ ...report, ...(repairs && { repaired: output }) });
    else print(showVerification(path, report, repairs ? output : undefined));
    if (repair && !repairs) throw new AsfrecError('DAMAGED', `nothing was written: ${whyNoRepair(verified)}`);
    if (!report.ok && !repairs) process.exitCode = 1;
  };
  await withOpened(path, check, openerFor(options));
}

function whyNoRepair({ report: { checksums, parityBytes, ok } }: Verified): string {
  const lack = { lost: 'its checksums and any parity are lost', none: 'it has no checksums and no parity' };
  const cause =
    checksums !== 'present'
      ? lack[checksums]
      : parityBytes > 0
        ? 'the damage is more than its parity mends'
        : 'it has no parity';
  return ok ? cause : `${cause}; "asfrec finalize -o FILE" saves what can be read`;
}
