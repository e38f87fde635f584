/** Credentials files and a store's XML, in the shape of `targets.ts`. */
import { parseProfiles } from '../../recorder/archive/credentials.js';
import { parseXml } from '../../recorder/archive/xml.js';

export const ARCHIVE_TARGETS = {
  credentials: {
    seeds: [
      '[profile a]\naws_access_key_id = "id" # note\nexport AWS_SECRET_ACCESS_KEY=key\n',
      'Access key ID,Secret access key\r\nid,key\r\n',
      '{"AccessKeyId": "id", "SecretAccessKey": "key"}',
    ].map((text) => Buffer.from(text)),
    run: async (bytes) => void parseProfiles(bytes),
  },
  storeXml: {
    seeds: [Buffer.from('<?xml version="1.0"?><Error><Code>A&amp;</Code><Message><![CDATA[b]]></Message></Error>')],
    run: async (bytes) => void parseXml(bytes),
  },
};
