/** `npm run schema` */
import { writeFileSync } from 'node:fs';
import { jsonSchema } from './schema.js';

writeFileSync(
  new URL('../../../docs/config.schema.json', import.meta.url),
  `${JSON.stringify(jsonSchema(), null, 2)}\n`,
);
