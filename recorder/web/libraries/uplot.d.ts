/** The server answers `uplot.js` with the package's module, since a browser cannot import by a package's name. */
export { default } from 'uplot';
