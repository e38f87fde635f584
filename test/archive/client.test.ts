import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { bucketUrl } from '../../recorder/archive/client.js';
import { findSettings } from '../../recorder/archive/credentials.js';
import { openObject } from '../../recorder/archive/open.js';
import { ARCHIVE } from '../../recorder/config/archive.js';
import { RangeSource } from '../../recorder/remote/range-source.js';
import { workspace } from '../support/cli.js';
import { mockStore, refusal, SECRETS } from './mock-store.js';

describe('credentials', () => {
  const variables = (path, more) => ({
    AWS_CONFIG_FILE: path('config'),
    AWS_SHARED_CREDENTIALS_FILE: path('shared'),
    ...more,
  });
  const INI =
    '# keys\r\n[other]\r\naws_access_key_id=no\r\n[default] ; main\r\nAWS_Access_Key_Id = id # new\r\n  aws_secret_access_key= "a/b+c="\r\n';

  test.each([
    ['INI', INI],
    ['INI with a byte-order mark', `\ufeff${INI}`],
    ['UTF-16', Buffer.from(`\ufeff${INI}`, 'utf16le')],
    ['one named profile', '[profile x]\naws_access_key_id=id\naws_secret_access_key=a/b+c='],
    ['shell variables', "export AWS_ACCESS_KEY_ID=id\nexport AWS_SECRET_ACCESS_KEY='a/b+c='\n"],
    ['CSV', '\ufeffAccess key ID,Secret access key\r\nid,a/b+c=\r\n'],
    ['JSON', JSON.stringify({ AccessKey: { AccessKeyId: 'id', SecretAccessKey: 'a/b+c=' } })],
  ])('a file of %s comes before the variables', async (_, content) => {
    const path = workspace();
    const { credentials } = await findSettings({ credentialsFile: path('keys', content) }, variables(path, SECRETS));
    expect(credentials).toEqual({ accessKeyId: 'id', secretAccessKey: 'a/b+c=' });
  });

  test('a profile gives the token, the region and the endpoint', async () => {
    const path = workspace();
    path('shared', `${INI}[work]\naws_access_key_id=w\naws_secret_access_key=s\naws_session_token=t==`);
    path('config', '[default]\nregion=no\n[profile work]\nregion = eu-west-1\nendpoint_url = http://127.0.0.1:9/');
    expect(await findSettings({}, variables(path, { AWS_PROFILE: 'work' }))).toEqual({
      credentials: { accessKeyId: 'w', secretAccessKey: 's', sessionToken: 't==' },
      region: 'eu-west-1',
      endpoint: 'http://127.0.0.1:9',
    });
  });

  test.each([
    [{}, /no credentials: AWS_ACCESS_KEY_ID and/],
    [{ AWS_ACCESS_KEY_ID: 'hush' }, /secret access key is missing/],
    [{ ...SECRETS, AWS_SESSION_TOKEN: 'hush\nhush' }, /stray character/],
    [{ ...SECRETS, AWS_ENDPOINT_URL: 'http://a:hush@127.0.0.1' }, /no user, password/],
  ])('%j is refused, and not quoted', async (given, cause) => {
    const { message } = await findSettings({}, variables(workspace(), given)).catch((error) => error);
    expect(message).toMatch(cause);
    expect(message).not.toContain('hush');
  });

  test.each([
    { url: 's3://a:hush@b' },
    { url: 's3://b/../hush' },
    { url: 's3://b', endpoint: 'http://a:hush@127.0.0.1' },
    { url: 's3://b', secretKey: 'hush' },
  ])('the config %j is refused, and not quoted', (config) =>
    expect(
      ARCHIVE.safeParse(config)
        .error.issues.map(({ message }) => message)
        .join(),
    ).not.toContain('hush'),
  );
});

describe('requests', () => {
  async function storeWith(bytes = Buffer.from('hello')) {
    const store = await mockStore();
    store.objects.set('a b+.asf', { bytes });
    return [store, () => openObject('s3://b/a b+.asf', { endpoint: store.endpoint })];
  }

  test("Amazon's address has the bucket in its host, unless that has dots", () => {
    expect(bucketUrl('b', 'eu-west-1')).toBe('https://b.s3.eu-west-1.amazonaws.com');
    expect(bucketUrl('b.c', 'eu-west-1')).toBe('https://s3.eu-west-1.amazonaws.com/b.c');
  });

  test.each([refusal(503, 'SlowDown'), 'drop'])('%j is retried', async (reply) => {
    const [store, open] = await storeWith();
    store.intercept = () => (store.requests.length === 1 ? reply : undefined);
    expect(`${await (await open()).read(1, 99)}`).toBe('ello');
  });

  test("a redirect gives the region, and a refusal the store's time", async () => {
    const [store, open] = await storeWith();
    store.intercept = ({ headers }) => {
      if (!headers.authorization.includes('/eu-north-1/'))
        return refusal(301, 'PermanentRedirect', '', {
          'x-amz-bucket-region': 'eu-north-1',
          location: `${store.endpoint}/b/no`,
        });
      if (!headers['x-amz-date'].startsWith('20010203'))
        return refusal(403, 'RequestTimeTooSkewed', '', { date: 'Sat, 03 Feb 2001 04:05:06 GMT' });
    };
    await open();
    await open();
    expect(store.requests.map(({ key }) => key)).toEqual(Array(4).fill('a b+.asf'));
    expect(store.requests[3].headers['x-amz-security-token']).toBe(SECRETS.AWS_SESSION_TOKEN);
  });

  test('secrets that the store quotes are left out', async () => {
    const [store, open] = await storeWith();
    store.intercept = () => refusal(400, 'InvalidToken', Object.values(SECRETS).join(' '));
    await expect(open()).rejects.toThrow('s3://b/a b+.asf: the store answers 400 InvalidToken: *** *** ***');
    expect(store.requests).toHaveLength(1);
  });

  test('an object may be empty, and may not change while it is read', async () => {
    const [store, open] = await storeWith(Buffer.alloc(0));
    expect((await open()).size).toBe(0);
    store.objects.set('a b+.asf', { bytes: Buffer.alloc(100_000) });
    const file = await open();
    store.objects.set('a b+.asf', { bytes: Buffer.alloc(100_000, 1) });
    await expect(file.read(90_000, 1)).rejects.toThrow('it changed while it was being read');
  });

  test('ranges give the bytes of the file, in any order', async () => {
    const bytes = Buffer.from(Uint32Array.from({ length: 75_000 }, (_, i) => i).buffer);
    const get = async ({ range }) => {
      const [first, last] = range.match(/\d+/g).map(Number);
      const headers = { 'content-range': `bytes ${first}-${last}/${bytes.length}` };
      return new Response(bytes.subarray(first, last + 1), { status: 206, headers });
    };
    const reads = fc.array(fc.tuple(fc.nat(310_000), fc.nat(150_000)), { maxLength: 8 });
    const property = fc.asyncProperty(reads, async (all) => {
      const file = await RangeSource.open('a', get);
      const found = await Promise.all(all.map((each) => file.read(...each)));
      return all.every(([at, length], i) => found[i].equals(bytes.subarray(at, at + length)));
    });
    await fc.assert(property, { numRuns: 30 });
    await expect(RangeSource.open('a', async () => new Response(bytes))).rejects.toThrow('does not serve ranges');
  });
});
