import { writeFileSync } from 'node:fs';
import { sampleCaptures } from './files.js';

for (const [name, bytes] of sampleCaptures()) writeFileSync(new URL(`../../captures/${name}`, import.meta.url), bytes);
