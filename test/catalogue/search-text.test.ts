import { expect, test } from 'vitest';
import { searchTextOf, termsOf } from '../../recorder/catalogue/search-text.js';

test.each([
  ['Søren Łukasz Straße', ['soren', 'LUKASZ', 'strasse', 'STRAẞE', 'søren']],
  ['İpek Işık', ['ipek', 'IŞIK', 'ışık', 'isik']],
  ['Þórður Æsa Đurić', ['thordur', 'aesa', 'duric']],
  ['Οδυσσεύς', ['ΟΔΥΣΣΕΥΣ']],
])('%s is found as people type it', (title, queries) => {
  for (const query of queries) expect(searchTextOf({ title })).toContain(termsOf(query)[0]);
  expect(searchTextOf({ title })).not.toContain(termsOf('sören2')[0]);
});
