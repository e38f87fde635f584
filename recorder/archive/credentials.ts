/** Finds keys, the region and the endpoint where AWS's own tools do, but asks no server for them. */
import { homedir } from 'node:os';
import { join } from 'node:path';
import { AsfrecError, aboutFile } from '../../src/errors.js';
import { exists } from '../../src/io/file.js';
import { decodeText } from '../../src/text.js';
import { readStart } from '../input/files.js';
import { ENDPOINT_SYNTAX, parseEndpointUrl, REGION_NAME } from '../remote/s3-url.js';

/** How to reach a store. It holds no secret, and can be passed to another thread. */
export interface StoreAccess {
  endpoint?: string | undefined;
  region?: string | undefined;
  credentialsFile?: string | undefined;
  profile?: string | undefined;
}

export interface Credentials {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken: string | undefined;
}

export interface StoreSettings {
  credentials: Credentials;
  region: string;
  /** Undefined for Amazon's own. */
  endpoint: string | undefined;
}

/** Values by their names, which are in lower case with no `aws` before them and only their letters. */
type Profile = Map<string, string>;

const MAX_FILE_BYTES = 1024 * 1024;

const plainName = (name: string): string =>
  name
    .toLowerCase()
    .replace(/[^a-z]/g, '')
    .replace(/^aws/, '');

const unquoted = (value: string): string => /^(["'])(.*?)\1/.exec(value)?.[2] ?? value.replace(/\s[#;].*/, '').trim();

/** Reads an INI file of profiles, a file of shell variables, the console's CSV file, or the JSON that `aws` prints. */
export function parseProfiles(bytes: Uint8Array): Map<string, Profile> {
  const text = decodeText(bytes).trim();
  const lines = text.split(/\r\n?|\n/).map((line) => line.trim());
  const only = (pairs: string[][]): Map<string, Profile> =>
    new Map([['default', new Map(pairs.map(([name = '', value = '']) => [plainName(name), value]))]]);
  if (text.startsWith('{')) return only([...text.matchAll(/"(\w+)"\s*:\s*"([^"]*)"/g)].map((match) => match.slice(1)));
  const [names = [], values = []] = lines.slice(0, 2).map((line) => line.split(',').map((cell) => cell.trim()));
  if (names.length > 1 && !/^[#;]/.test(text) && names.some((name) => plainName(name) === 'accesskeyid'))
    return only(names.map((name, i) => [name, unquoted(values[i] ?? '')]));
  const profiles = new Map<string, Profile>();
  let section = 'default';
  for (const line of lines) {
    const heading = /^\[([^\]]*)\]/.exec(line)?.[1];
    if (heading !== undefined) section = unquoted(heading.trim().replace(/^profile\s+/, ''));
    const [, name, value] = /^(?:export\s+|set\s+|\$env:)?(\w+)\s*[=:](.*)$/i.exec(line) ?? [];
    if (name && value)
      profiles.set(section, (profiles.get(section) ?? new Map()).set(plainName(name), unquoted(value.trim())));
  }
  return profiles;
}

async function readProfile(file: string, name: string | undefined): Promise<Profile | undefined> {
  const bytes = await aboutFile(file, () => readStart(file, MAX_FILE_BYTES));
  if (bytes.length > MAX_FILE_BYTES) throw new AsfrecError('BAD_CONFIG', `${file}: is too large to hold credentials`);
  const profiles = parseProfiles(bytes);
  return name === undefined && profiles.size === 1 ? [...profiles.values()][0] : profiles.get(name ?? 'default');
}

/** `place` is for messages, which never quote a value. */
function credentialsIn(profile: Profile | undefined, place: string): Credentials | undefined {
  const [accessKeyId, secretAccessKey, sessionToken] = ['accesskeyid', 'secretaccesskey', 'sessiontoken'].map(
    (name) => profile?.get(name)?.trim() || undefined,
  );
  if (!accessKeyId && !secretAccessKey) return undefined;
  if (!accessKeyId || !secretAccessKey)
    throw new AsfrecError(
      'BAD_CONFIG',
      `${place}: the ${accessKeyId ? 'secret access key' : 'access key ID'} is missing`,
    );
  if (/[^!-~]/.test(accessKeyId + (sessionToken ?? '')))
    throw new AsfrecError('BAD_CONFIG', `${place}: the access key ID or the token has a space or a stray character`);
  return { accessKeyId, secretAccessKey, sessionToken };
}

/** What `access` gives comes first, then the variables, then the files in `~/.aws`. */
export async function findSettings(access: StoreAccess, env: NodeJS.ProcessEnv = process.env): Promise<StoreSettings> {
  const name = access.profile ?? (env.AWS_PROFILE || undefined);
  const shared = async (file: string): Promise<Profile | undefined> =>
    (await exists(file)) ? readProfile(file, name ?? 'default') : undefined;
  const configFile = env.AWS_CONFIG_FILE || join(homedir(), '.aws', 'config');
  const config = await shared(configFile);
  const file = access.credentialsFile ?? (env.AWS_SHARED_CREDENTIALS_FILE || join(homedir(), '.aws', 'credentials'));
  const variables: Profile = new Map(
    ['AWS_ACCESS_KEY_ID', 'AWS_SECRET_ACCESS_KEY', 'AWS_SESSION_TOKEN'].map((key) => [plainName(key), env[key] ?? '']),
  );
  const isNamed = access.credentialsFile !== undefined || access.profile !== undefined;
  let credentials = isNamed ? undefined : credentialsIn(variables, "AWS's variables");
  const own = credentials ? undefined : await (access.credentialsFile ? readProfile(file, name) : shared(file));
  credentials ??= credentialsIn(own, file) ?? (access.credentialsFile ? undefined : credentialsIn(config, configFile));
  if (!credentials) {
    const lack = `${file} has no access key for the profile "${name ?? 'default'}"`;
    const unset = 'AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY are not set, and ';
    throw new AsfrecError('BAD_CONFIG', `there are no credentials: ${isNamed ? '' : unset}${lack}`);
  }
  const stored = (key: string): string | undefined => own?.get(key) || config?.get(key);
  const region = access.region || env.AWS_REGION || env.AWS_DEFAULT_REGION || stored('region') || 'us-east-1';
  if (!REGION_NAME.test(region)) throw new AsfrecError('BAD_CONFIG', 'the region must be a name such as eu-west-1');
  const given = access.endpoint || env.AWS_ENDPOINT_URL_S3 || env.AWS_ENDPOINT_URL || stored('endpointurl');
  const endpoint = given ? parseEndpointUrl(given) : undefined;
  if (given && !endpoint) throw new AsfrecError('BAD_CONFIG', `the endpoint must be ${ENDPOINT_SYNTAX}`);
  return { credentials, region, endpoint };
}
