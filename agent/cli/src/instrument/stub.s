.Lunhosted:
    ret

# Tells the hooks where the library lies, or tells the user that there are none.
.Lloaded:
    lea foresee_linked_code(%rip), %rdi
    cmpq $0, foresee_host_loaded@GOTPCREL(%rip)
    jne __foresee_loaded
    mov $1, %eax                        # write
    mov $2, %edi                        # standard error
    lea .Lwarning(%rip), %rsi
    mov $(.Lwarning_end - .Lwarning), %edx
    syscall
    ret

.Lunloading:
    lea .Lunloading(%rip), %rdi
    jmp __foresee_unloading

# The command fills it in once the library is linked.
.section .data.foresee, "aw"
    .balign 8
foresee_linked_code:
    .zero 8 + 16 * .Llinked_spans

.section .rodata
.Lwarning:
    .ascii "foresee: warning: a library is not checked, because `cargo foresee` did not build the program that loads it\n"
.Lwarning_end:

.section .init_array.00001, "aw"
    .balign 8
    .quad .Lloaded

.section .fini_array.00001, "aw"
    .balign 8
    .quad .Lunloading

.text
