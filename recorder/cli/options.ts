import { type Command, InvalidArgumentError, Option } from 'commander';
import { PASSWORD_SETTINGS, SETTINGS, type Setting, type ValueType } from '../settings/settings.js';

function parserOf<T>(type: ValueType<T>): (text: string) => T {
  return (text) => {
    const value = type.parse(text);
    if (value === undefined) throw new InvalidArgumentError(`Expected ${type.expected}.`);
    return value;
  };
}

/** `--name <placeholder>`, parsed by its type. */
export function valueOption<T>(name: string, help: string, type: ValueType<T>, fallback?: string): Option {
  const option = new Option(`--${name} <${type.placeholder}>`, help).argParser(parserOf(type));
  return fallback === undefined ? option : option.default(type.parse(fallback), fallback);
}

/** `--name [placeholder]`, which means `bare` if it has no value. */
export function optionalValueOption<T>(name: string, help: string, type: ValueType<T>, bare: string): Option {
  return new Option(`--${name} [${type.placeholder}]`, help).argParser(parserOf(type)).preset(bare);
}

/** A flag that may be given many times, or with commas. */
export function listOption<T>(name: string, help: string, type: ValueType<T>): Option {
  const option = valueOption(name, help, type);
  const parseOne = option.parseArg as (text: string) => T;
  return option.argParser((text, earlier: T[] = []) => [...earlier, ...text.split(',').map(parseOne)]);
}

/** A flag that may be given up to `maxCount` times. Its values may hold commas. */
function repeatedOption<T>(name: string, help: string, type: ValueType<T>, maxCount: number): Option {
  const option = valueOption(name, `${help}; may be repeated`, type);
  const parseOne = option.parseArg as (text: string) => T;
  return option.argParser((text, earlier: T[] = []) => {
    if (earlier.length >= maxCount) throw new InvalidArgumentError(`It may be given at most ${maxCount} times.`);
    return [...earlier, parseOne(text)];
  });
}

const ALL_SETTINGS = { ...SETTINGS, ...PASSWORD_SETTINGS };

export function addSettings(
  command: Command,
  names: readonly (keyof typeof ALL_SETTINGS)[] = Object.keys(ALL_SETTINGS) as (keyof typeof ALL_SETTINGS)[],
): Command {
  for (const name of names) {
    const setting: Setting = ALL_SETTINGS[name];
    const flag = name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
    if ('maxCount' in setting) command.addOption(repeatedOption(flag, setting.help, setting.type, setting.maxCount));
    else if ('type' in setting) command.addOption(valueOption(flag, setting.help, setting.type, setting.default));
    else if (setting.default) command.option(`--no-${flag}`, `do not ${setting.help}`);
    else command.option(`--${flag}`, setting.help, false);
  }
  return command;
}

export function addForce(command: Command): Command {
  return command.option('--force', 'replace the output if it exists', false);
}

export function addExamples(command: Command, ...examples: string[]): Command {
  const lines = examples.map((example) => `  asfrec ${command.name()} ${example}`);
  return command.addHelpText('after', `\nExample${examples.length > 1 ? 's' : ''}:\n${lines.join('\n')}`);
}
