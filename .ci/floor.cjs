// The oldest peers that package.json admits.
const { peerDependencies } = require('../package.json');

function lowestOf(range) {
  const versions = range.split(' || ').map((part) => /^\^(\d+\.\d+\.\d+)$/.exec(part)?.[1]);
  if (versions.includes(undefined)) throw new Error(`"${range}" is not of the form ^1.2.3 || ^2.0.0`);
  return versions.sort((one, other) => one.localeCompare(other, 'en', { numeric: true }))[0];
}

const floorOf = (...names) => Object.fromEntries(names.map((name) => [name, lowestOf(peerDependencies[name])]));

exports.FLOOR = floorOf('routing-controllers', 'koa', 'express', 'reflect-metadata', 'typedi');
exports.TYPES_FLOOR = floorOf('@types/koa', '@types/express');
