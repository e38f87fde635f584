/** What `dgram` costs before any recorder does anything. It prints its count when it is stopped. */
import { createSocket } from 'node:dgram';

let packets = 0;
const socket = createSocket({ type: 'udp4', recvBufferSize: 16 * 1024 * 1024 });
socket.on('message', () => packets++).bind(Number(process.argv[2]), '127.0.0.1');
process.once('SIGINT', () => socket.close(() => console.log(packets)));
