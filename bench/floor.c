/*
 * `floor PORT FILE` is the least that a recorder can do. Every 4 ms it reads what has come to a loopback port, and
 * appends the bytes to the file with one write for each batch. At SIGINT it syncs the file and exits.
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

enum { BATCH = 1024, DATAGRAM_BYTES = 1500, SOCKET_BUFFER_BYTES = 16 << 20, INTERVAL_NS = 4000000 };

static char datagrams[BATCH][DATAGRAM_BYTES], output[BATCH * DATAGRAM_BYTES];
static struct iovec vectors[BATCH];
static struct mmsghdr headers[BATCH];
static volatile sig_atomic_t stop_signal;

static void on_signal(int number) { stop_signal = number; }

static long check(long result, const char *call) {
  if (result >= 0) return result;
  perror(call);
  exit(1);
}

static int open_socket(int port) {
  int udp = check(socket(AF_INET, SOCK_DGRAM, 0), "socket"), size = SOCKET_BUFFER_BYTES;
  /* Only CAP_NET_ADMIN may exceed net.core.rmem_max. */
  if (setsockopt(udp, SOL_SOCKET, SO_RCVBUFFORCE, &size, sizeof size) < 0)
    check(setsockopt(udp, SOL_SOCKET, SO_RCVBUF, &size, sizeof size), "setsockopt");
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(port)};
  address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  check(bind(udp, (struct sockaddr *)&address, sizeof address), "bind");
  return udp;
}

/* Returns how many datagrams it stored. */
static int store_batch(int udp, int file) {
  int count = recvmmsg(udp, headers, BATCH, MSG_DONTWAIT, NULL);
  if (count < 0 && errno == EAGAIN) return 0;
  check(count, "recvmmsg");
  size_t length = 0;
  for (int i = 0; i < count; i++) {
    memcpy(output + length, datagrams[i], headers[i].msg_len);
    length += headers[i].msg_len;
  }
  for (size_t done = 0; done < length;) done += check(write(file, output + done, length - done), "write");
  return count;
}

int main(int argc, char **argv) {
  if (argc != 3) {
    fputs("usage: floor PORT FILE\n", stderr);
    return 2;
  }
  for (int i = 0; i < BATCH; i++) {
    vectors[i] = (struct iovec){datagrams[i], DATAGRAM_BYTES};
    headers[i].msg_hdr = (struct msghdr){.msg_iov = &vectors[i], .msg_iovlen = 1};
  }
  signal(SIGINT, on_signal);
  int file = check(open(argv[2], O_WRONLY | O_CREAT | O_TRUNC, 0644), "open");
  int udp = open_socket(atoi(argv[1]));
  do {
    nanosleep(&(struct timespec){.tv_nsec = INTERVAL_NS}, NULL);
    while (store_batch(udp, file) == BATCH) continue;
  } while (!stop_signal);
  check(fsync(file), "fsync");
  return 0;
}
